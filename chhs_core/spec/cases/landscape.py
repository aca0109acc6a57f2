"""What a potential f(φ) implies: where it is defined, its two phases, and their interface."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from chhs_core.spec.derivative import derivative
from chhs_core.spec.errors import InputError
from chhs_core.spec.formula import evaluate

_FAR = 1e4  # for φ
_TAIL = 6  # in the profile's tanh. Beyond, f is too near its tangent to tell them apart.


class Landscape(NamedTuple):
    formulas: tuple[str, str, str]  # f, f′ and f″
    domain: tuple[float, float]  # without its ends
    concave: float  # the least θ for which f + θφ²/2 is convex
    stiffness: float  # the largest f″ in the phases, or at least 2
    phases: tuple[float, float] | None = None
    sigma: float = math.nan  # over ε
    width: float = math.sqrt(2)  # over ε
    # The scaled φ at a depth behind a flat interface is tanh(stretch(depth / width)).
    stretch: Callable[[Any], Any] = np.positive


QUARTIC = Landscape(
    ("phi**4 / 4 - phi**2 / 2", "phi**3 - phi", "3 * phi**2 - 1"),
    (-math.inf, math.inf),
    *(1.0, 2.0, (-1.0, 1.0), 2 * math.sqrt(2) / 3),
)


def _function(formula: str) -> Callable[[Any], Any]:
    return lambda phi: evaluate(formula, {"phi": phi}) + np.zeros(np.shape(phi))


@cache
def survey(formula: str, slope: str = "", bend: str = "") -> Landscape:
    """Give f′ and f″ if they have shorter forms. Raises InputError for an f that cannot serve."""
    from scipy.optimize import minimize_scalar

    slope = slope or derivative(formula, "phi")
    formulas = formula, slope, bend or derivative(slope, "phi")
    f, df, ddf = map(_function, formulas)
    domain = _domain(f)
    phi = _samples(*domain)
    for end, near, nearer in (domain[0], phi[40], phi[0]), (domain[1], phi[-41], phi[-1]):
        if f(nearer) < f(near) - 1 or f(nearer) == -math.inf:
            raise InputError(
                f"it falls without bound as phi goes to {end:g}, so the energy has no least value. "
                "Add a term that rises there, such as phi^4."
            )
    phi = phi[np.isfinite(f(phi) + df(phi) + ddf(phi))]
    bends = ddf(phi)
    if (least := int(bends.argmin())) in (0, len(phi) - 1) and bends[least] < min(
        -1e3, *bends[40:-40]
    ):
        raise InputError(
            f"its f'' falls without bound near phi = {phi[least]:g}. Round it off there."
        )
    around = phi[max(least - 1, 0)], phi[min(least + 1, len(phi) - 1)]
    found = minimize_scalar(ddf, bounds=around, options={"xatol": 1e-12})
    land = Landscape(formulas, domain, max(0.0, -float(min(found.fun, bends[least]))), 2.0)
    if land.concave:
        with suppress(ValueError):  # There is no common tangent.
            return _with_interface(land, _phases(f, df, phi, np.flatnonzero(bends < 0)))
    return land


def _domain(f: Callable[[Any], Any]) -> tuple[float, float]:
    """The stretch where f has a value that is nearest to 0."""
    phi = np.sinh(np.linspace(-1, 1, 8001) * math.asinh(1e2 * _FAR)) / 1e2
    defined = ~np.isnan(f(phi))
    if not np.isfinite(f(phi)).any():
        raise InputError("it has no finite value for any phi. Look at its logarithms and roots.")
    start, ends = np.where(np.isfinite(f(phi)), np.abs(phi), np.inf).argmin(), []
    for way in (-1, 1):
        points, outside = phi[start::way], ~defined[start::way]
        inner, outer = points[outside.argmax() - 1], points[outside.argmax()]
        for _ in range(60):
            middle = (inner + outer) / 2
            inner, outer = (inner, middle) if np.isnan(f(middle)) else (middle, outer)
        ends.append(round(float(outer), 14) + 0.0 if outside.any() else way * math.inf)
    return ends[0], ends[1]


def _samples(low: float, high: float) -> np.ndarray:
    """They crowd toward an end, and spread toward infinity."""
    even = np.linspace(-1, 1, 4001)
    if math.isinf(low) and math.isinf(high):
        return np.sinh(even * math.asinh(1e2 * _FAR)) / 1e2
    if math.isinf(low) or math.isinf(high):
        away = np.geomspace(1e-12, _FAR, len(even))
        return low + away if math.isinf(high) else high - away[::-1]
    return (low + high) / 2 + (high - low) / 2 * np.tanh(14 * even)


def _phases(f: Any, df: Any, phi: np.ndarray, concave: np.ndarray) -> tuple[float, float]:
    from scipy.optimize import brentq

    root = partial(brentq, xtol=1e-16, maxiter=500)
    left, right = phi[concave[0]], phi[concave[-1]]

    def touching(slope: float) -> tuple[float, float]:
        sides = (phi[0], left), (right, phi[-1])
        minus, plus = (root(lambda x: df(x) - slope, *side) for side in sides)
        return minus, plus

    def excess(slope: float) -> float:
        minus, plus = touching(slope)
        return float(f(plus) - f(minus) - slope * (plus - minus))

    minus, plus = touching(root(excess, max(df(right), df(phi[0])), min(df(left), df(phi[-1]))))
    return round(minus, 14), round(plus, 14)


def _with_interface(land: Landscape, phases: tuple[float, float]) -> Landscape:
    """In a flat interface ε²φ′²/2 is W, the height of f above its tangent."""
    from scipy.interpolate import CubicSpline

    f, _, ddf = map(_function, land.formulas)
    (minus, plus), half = phases, (phases[1] - phases[0]) / 2

    def steepness(scaled: Any) -> Any:
        phi = (minus + plus) / 2 + half * scaled
        height = f(phi) - f(minus) - (f(plus) - f(minus)) * (1 + scaled) / 2
        if not (height > 0).all():
            raise ValueError("a third phase lies between the two")
        return np.sqrt(2 * height)

    nodes, weights = np.polynomial.legendre.leggauss(48)
    nodes, weights = np.sin(np.pi / 2 * nodes), weights * np.pi / 2 * np.cos(np.pi / 2 * nodes)
    inside = np.abs(nodes) < 1 - 1e-5
    sigma = half * float(weights[inside] @ steepness(nodes[inside]))
    width, u = half / float(steepness(np.zeros(1))[0]), np.linspace(-_TAIL, _TAIL, 601)
    rates = half / np.cosh(u) ** 2 / steepness(np.tanh(u)) / width
    depths = CubicSpline(u, rates).antiderivative()(u)
    depths -= depths[len(u) // 2]
    spline = CubicSpline(depths, u)

    def stretch(depth: Any) -> Any:
        inner = np.clip(depth, depths[0], depths[-1])
        return spline(inner) + (depth - inner) / np.where(depth < 0, rates[0], rates[-1])

    stiffness = max(2.0, *ddf(np.array(phases)))
    return Landscape(*land[:3], stiffness, phases, sigma, width, stretch)
