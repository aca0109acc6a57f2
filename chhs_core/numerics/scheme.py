"""The time discretisations, as the coefficients of one family of steps.

φ − φᵐ = s ∇·(∇μ − a u)         a = the face average of φ*
μ      = χ(φ, φᵐ) − φ* − ε² Δ(w φ + (1 − w) φᵐ⁻¹)
u      = −∇p − γ a ∇μ,          ∇·u = 0
"""

from typing import NamedTuple

from chhs_core.numerics.grid import Array, Grid


class Problem(NamedTuple):
    grid: Grid
    gamma: float
    epsilon: float


class Scheme(NamedTuple):
    dt: float  # s
    extrapolation: float  # φ* = φᵐ + this × (φᵐ − φᵐ⁻¹)
    implicit: float  # w
    cubic: float  # χ = cubic φ³ + mixed (φ² φᵐ + φ (φᵐ)² + (φᵐ)³)
    mixed: float


def first_order(dt: float) -> Scheme:
    """Convex splitting (Wise 2010). With dt = 0 it gives μ and p of the field φᵐ itself."""
    return Scheme(dt, extrapolation=0.0, implicit=1.0, cubic=1.0, mixed=0.0)


def second_order(dt: float, previous_dt: float) -> Scheme:
    """Chen, Feng, Liu, Wang and Wise. Unequal steps keep φ* and the Laplacian at the midpoint."""
    ratio = dt / previous_dt
    return Scheme(dt, ratio / 2, (ratio + 2) / (2 * ratio + 2), cubic=0.25, mixed=0.25)


def velocity_at_faces(problem: Problem, star: Array, mu: Array, p: Array, axis: int) -> Array:
    """One component of u = −∇p − γ a ∇μ."""
    grid, gamma, _ = problem
    velocity = grid.average_at_faces(star, axis)
    velocity *= grid.gradient_at_faces(mu, axis)
    velocity *= -gamma
    velocity -= grid.gradient_at_faces(p, axis)
    return velocity
