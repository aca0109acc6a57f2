"""One implicit step of some fields that depend on each other.

    d c − stock = s × rate,      or for a steady field      0 = rate

The true residual alone decides the answer. A multigrid cycle on its slopes proposes each
correction, as in Newton's method, and Anderson's mixing makes up for what those slopes leave out.
"""

from collections import deque
from math import inf, isfinite
from typing import Any

import numpy as np

from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.grid import Array
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.solutes.equation import Equation, Values
from chhs_core.numerics.solutes.hierarchy import Hierarchy
from chhs_core.spec.errors import KeyProblem, dotted

_MIXED = 4  # corrections
_QUICK = 0.1  # a factor per cycle that mixing would hardly better
# Slopes are renewed after a correction above this share of the scale, and after so many cycles.
_FAR, _STALE = 1e-3, 12
_NEWTON_STEPS = 40  # after which mixing has its chance even far from the solution
_LEAST_SCALE = 1e-3  # of a field's size
_ROUND_OFF = 1e-15


def scales(ranges: Array) -> Array:
    """Of each field, from its least and its greatest value."""
    half = (ranges[:, 1] - ranges[:, 0]) / 2
    return np.maximum(half, _LEAST_SCALE * np.abs(ranges).max(axis=1)) + 1e-150


def widened(ranges: Array, fields: Array, medium: Medium) -> Array:
    """So that they hold these fields."""
    cells = fields[:, medium.geometry.fluid] if medium.geometry.has_solid else fields
    cells = cells.reshape(len(fields), -1)
    ends = np.fmin(ranges[:, 0], cells.min(axis=1)), np.fmax(ranges[:, 1], cells.max(axis=1))
    return np.column_stack(ends)


def rms(fields: Array) -> Array:
    # Here and below not by BLAS, whose sums depend on its threads.
    return np.sqrt(np.einsum("fc,fc->f", fields, fields) / fields.shape[1])


class _Mixer:
    """Anderson's method, with each field on its own scale. Its past is in float32."""

    def __init__(self, scale: Array) -> None:
        self._scale, self._products = scale[:, np.newaxis], np.zeros((0, 0))
        self._past: deque[tuple[Any, Any]] = deque(maxlen=_MIXED)
        self._last: tuple[Any, Any] | None = None

    def _with_past(self, change: Any) -> Array:
        return np.array([np.einsum("fc,fc->", change, each) for each, _ in self._past], float)

    def mix(self, step: Array) -> None:
        """Turn a correction into the step to take."""
        if not self._last:  # So that their squares fit.
            self._scale = self._scale * (np.abs(step / self._scale).max() or 1)
        correction = (step / self._scale).astype(np.float32)
        mixed = correction.copy()
        if self._last:
            change, moved = self._last
            moved += np.subtract(correction, change, out=change)
            self._past.append(self._last)
            products = np.pad(self._products, (0, 1))[-_MIXED:, -_MIXED:]
            products[-1] = products[:, -1] = self._with_past(change)
            self._products, norms = products, np.sqrt(products.diagonal()) + 1e-150
            scaled = products / norms / norms[:, np.newaxis], self._with_past(correction) / norms
            if np.isfinite(scaled[0]).all():
                shares = np.linalg.lstsq(*scaled, rcond=1e-5)[0] / norms
                for share, (_, moved) in zip(shares.tolist(), self._past, strict=True):
                    mixed -= share * moved
            np.multiply(mixed, self._scale, out=step)
        self._last = correction, mixed


class System:
    """Each solve fills the `hierarchy` anew, so groups of one size may share it."""

    def __init__(self, group: list[str], medium: Medium, hierarchy: Hierarchy) -> None:
        given, self._medium, self._hierarchy = medium.case.solutes, medium, hierarchy
        self.equations = [Equation(name, given[name], group, medium) for name in group]
        self._curved = any(each.curved for each in self.equations)
        self._what = f"fields.{', '.join(group)}"

    def solve(
        self, c: Array, values: Values, stock: Array, volume: Any, span: float, ranges: Array
    ) -> None:
        """In place, from a guess. `values` has views of c, and the equations are posed.

        `volume` is d in the fluid, and `ranges` has each field's extremes so far.
        """
        try:
            with np.errstate(all="ignore"):
                self._iterate(c, values, stock, volume, span, ranges)
        except KeyProblem as problem:
            if self._curved and span:  # perhaps at values that are no solution
                raise ConvergenceError(f"{dotted(problem.location)}: {problem}") from None
            raise
        hierarchy = self._hierarchy
        for each, blocks, leaks in zip(
            self.equations, hierarchy.blocks, hierarchy.leaks, strict=True
        ):
            if each.given.steady and not (leaks.any() or blocks.any()):
                raise KeyProblem(
                    "nothing sets the level of this steady field, since its source does not "
                    "change with it anywhere. Fix it on a side, or give it a sink.",
                    *("fields", each.name, "steady"),
                )

    def _iterate(
        self, c: Array, values: Values, stock: Array, volume: Any, span: float, ranges: Array
    ) -> None:
        case, hierarchy, flat = self._medium.case, self._hierarchy, c.reshape(len(c), -1)
        # A step's error is judged by extrapolation, which multiplies that of the solves.
        tolerance = case.solver_tolerance * (1 if case.solver.tolerance else 0.2)
        spans, size, age, mixer = [each.span(span) for each in self.equations], inf, 0, None
        for cycles in range(case.solver.max_cycles):
            for number, each in enumerate(self.equations):
                each.rate(values, residual := hierarchy.residual[number])
                residual *= spans[number]
                if not each.given.steady:
                    residual += (stock[number] - volume * c[number]).ravel()
            far = size > _FAR and cycles < _NEWTON_STEPS
            if not cycles or (self._curved and (far or age >= _STALE)):
                floor, age, mixer = self._linearise(values, spans, volume), 0, None
            correction, age = hierarchy.correction(), age + 1
            if size > _FAR:
                scale = scales(widened(ranges, c + correction.reshape(c.shape), self._medium))
            before, size = size, float((rms(correction) / scale).max())
            if not isfinite(size):
                break
            if mixer or size > _QUICK * before:
                (mixer := mixer or _Mixer(scale)).mix(correction)
            if self._curved:
                # A tangent may lead past zero, to a root with no meaning. So pause there.
                np.copyto(correction, -flat, where=(flat > 0) & (correction < -flat))
            flat += correction
            if size <= tolerance or before <= size <= floor:
                return
        raise ConvergenceError(
            f"{self._what}: the error is {size:.2g} after {cycles + 1} cycles, above "
            f"{tolerance:.3g}. Lower dt, or raise solver.max_cycles. A steady field needs a sink "
            "that can balance its sources, and may need a nearer 'initial'."
        )

    def _linearise(self, values: Values, spans: list[float], volume: Any) -> float:
        """Returns the error that round-off may leave, where fast reactions cancel."""
        hierarchy = self._hierarchy
        for own, each in enumerate(self.equations):
            parts = hierarchy.weights[own], hierarchy.leaks[own], hierarchy.blocks[own]
            each.linearise(values, spans[own], *parts, own)
            if not each.given.steady:
                hierarchy.blocks[own, own] += np.ravel(volume)
        hierarchy.prepare()
        stiffness = np.abs(hierarchy.blocks).max() if len(spans) > 1 else 0.0
        return min(_ROUND_OFF * max(stiffness, 1 / _LEAST_SCALE), 1e-6)
