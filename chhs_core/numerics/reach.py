"""The tables and the memory that `kernels.wide` works with."""

import numpy as np

from chhs_core.numerics.differences import FILTERS, kinds_along
from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.kernels.records import KINDS, KINDS_VARY, PER_REACH, REACH, WINDOW, Step
from chhs_core.numerics.kernels.simd import LANES
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import Layout, address

_SHIFTS = np.arange(-REACH, REACH + 1)
_SPILL = 2  # times the square of the gradient's weights
_VECTOR = LANES // 2


class Reach:
    """Points a step at its windows. `means` holds a on the low faces, by the kernels' axes."""

    def __init__(self, medium: Medium, layout: Layout, step: Step, flow: bool) -> None:
        geometry = medium.geometry
        self._layout = layout
        self._kept: list[np.ndarray] = []
        for name, values in FILTERS[geometry.case.space_order]._asdict().items():
            step[f"{name}_filter"] = values
        first, second = step["gradient_filter"]
        step["spill"] = _SPILL * np.array([first - 4 * second, second]) ** 2
        rough = np.zeros(layout.size // _VECTOR, np.int64)
        for number, axis in enumerate(layout.axes):
            kinds, wraps = kinds_along(geometry, axis), geometry.case.periodic[axis]
            table = self._across(kinds, wraps, number) if number else self._along(kinds, wraps)
            step["reach"][number] = self._keep(table)
            ordinary = medium.along[axis].ordinary
            layout.pack(_near(~ordinary, axis, wraps), marked := np.zeros(layout.size, bool))
            rough |= marked.reshape(-1, _VECTOR).any(axis=1) << number
        step["rough"] = self._keep(rough)

        if (factors := medium.kind_factors) is not None:
            step["kind_factors"] = self._keep(layout.packed(factors))

        self._keep(fields := layout.staggered(1 + 2 * flow, len(layout.axes)))
        for name, by_axis in zip(("fluxes", "volumes", "carried"), fields, strict=False):
            step[name][: len(by_axis)] = list(map(address, by_axis))
        self.means = list(fields[-1, :, : layout.size])

    def _keep(self, array: np.ndarray) -> int:
        self._kept.append(array)
        return address(array)

    def _along(self, kinds: np.ndarray, wraps: bool) -> Integers:
        """For the even and the odd half of a row."""
        layout, table = self._layout, np.zeros((2, PER_REACH), np.int64)
        for parity, row in enumerate(table):
            row[:WINDOW] = layout.position(parity + _SHIFTS) - layout.position(np.array(parity))
            own = parity + 2 * np.arange(layout.blocks * LANES).reshape(-1, 1, _VECTOR)
            found = _kinds_at(kinds, own + _SHIFTS[:, np.newaxis], wraps) * (own < layout.cells)
            row[KINDS], row[KINDS_VARY] = self._keep(found), WINDOW
        return table

    def _across(self, kinds: np.ndarray, wraps: bool, number: int) -> Integers:
        """For each slab, or each row of a slab."""
        layout, own = self._layout, np.arange(len(kinds))[:, np.newaxis]
        stride = layout.pitch * LANES * (layout.rows if number == 1 else 1)
        table = np.zeros((len(kinds), PER_REACH), np.int64)
        table[:, :WINDOW] = stride * ((own + _SHIFTS) % len(kinds) - own)
        found = np.repeat(_kinds_at(kinds, own + _SHIFTS, wraps), _VECTOR, axis=1)
        table[:, KINDS] = self._keep(found) + found.strides[0] * own[:, 0]
        return table


def _kinds_at(kinds: np.ndarray, cells: Integers, wraps: bool) -> Array:
    return kinds[cells % len(kinds)] * (wraps | (cells >= 0) & (cells < len(kinds))).astype(float)


def _near(marked: np.ndarray, axis: int, wraps: bool) -> np.ndarray:
    """The cells whose windows hold a marked cell, or pass the box's side."""
    near = np.zeros(marked.shape, bool)
    for shift in _SHIFTS:
        near |= np.roll(marked, shift, axis)
    if not wraps:
        near.swapaxes(0, axis)[:REACH] = near.swapaxes(0, axis)[-REACH:] = True
    return near
