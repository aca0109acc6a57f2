"""The free energy f(φ) + ε²|∇φ|²/2, and all that follows from f.

The solver has its own, compiled statement of f′, in `numerics/kernels/potential.py`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class DoubleWell:
    """f = φ⁴/4 − φ²/2."""

    epsilon: float
    phases = (-1.0, 1.0)  # φ in the two fluids
    bulk = -0.25  # f in either

    def scaled(self, phi: Any) -> Any:
        """φ on the scale that has the two fluids at −1 and +1, and their interface at 0."""
        return phi

    def share(self, phi: Any, sign: int = 1) -> Any:
        """The share of the fluid with this sign in a mixture, by the lever rule."""
        return (1 + sign * self.scaled(phi)) / 2

    @property
    def sigma(self) -> float:
        """σ, the energy of a unit of flat interface."""
        return 2 * math.sqrt(2) * self.epsilon / 3

    @property
    def width(self) -> float:
        """One over the slope of the scaled φ at the middle of a flat interface."""
        return math.sqrt(2) * self.epsilon

    def profile(self, depth: Any) -> Any:
        """φ at this depth behind a flat interface."""
        return np.tanh(depth / self.width)

    def wetting(self, degrees: float) -> float:
        """The w for which walls of energy w (φ³ − 3φ) per area have this contact angle."""
        return self.sigma * np.cos(np.radians(degrees)) / 4
