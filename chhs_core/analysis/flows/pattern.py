"""How many fingers a pattern has, and how it fills space. A pattern is a mask of cells."""

import math
from collections.abc import Sequence

import numpy as np
from skimage import morphology

from chhs_core.spec.cases.geometry import label_connected

# Along the pattern's longest side: the fewest boxes, and the least that the most may be.
_FEWEST_BOXES, _ENOUGH_BOXES = 4, 16


def tips(
    pattern: np.ndarray, distance: np.ndarray, height: float, periodic: Sequence[bool]
) -> np.ndarray:
    """Number from 1 each peak of ``distance`` that stands this high over its way to a higher one.

    Its cells are those within that height of its top.
    """
    margins = [(n // 2 * wraps,) * 2 for n, wraps in zip(pattern.shape, periodic, strict=True)]
    relief = np.pad(np.where(pattern, distance, -2 * height), margins, "wrap")
    faces = morphology.diamond(1)
    peaks = morphology.local_maxima(
        morphology.reconstruction(relief - height, relief, footprint=faces), faces
    )
    box = tuple(slice(m, m + n) for (m, _), n in zip(margins, pattern.shape, strict=True))
    return label_connected(peaks[box] & pattern, periodic)[0]


def box_dimension(pattern: np.ndarray, smallest: float) -> tuple[float, float, float]:
    """The slope of ln N over −ln s, and the least and greatest s, in cells. All may be NaN.

    N boxes of side s hold part of the pattern. They tile its bounds, and s halves down to
    ``smallest``.
    """
    if not pattern.any():
        return math.nan, math.nan, math.nan
    pattern = pattern[tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(pattern))]
    side = max(pattern.shape)
    most = side / smallest * (1 + 1e-9)
    if most < _ENOUGH_BOXES:
        return math.nan, math.nan, math.nan
    sizes = side / _FEWEST_BOXES / 2 ** np.arange(int(math.log2(most / _FEWEST_BOXES)) + 1)
    slope = np.polyfit(np.log(sizes), np.log([_boxes(pattern, size) for size in sizes]), 1)[0]
    return -slope, sizes[-1], sizes[0]


def _boxes(pattern: np.ndarray, size: float) -> float:
    """Boxes are stretched to fit each side, and count by how much."""
    weight = 1.0
    for axis, n in enumerate(pattern.shape):
        count = max(round(n / size), 1)
        weight *= max(n / size, 1) / count
        # A centre on an edge lies in both boxes, so that no side is favoured.
        edges = np.arange(count + 1) * n / count - 0.5
        sums = np.insert(pattern.cumsum(axis), 0, 0, axis)
        first, last = np.ceil(edges[:-1]).astype(int), np.floor(edges[1:]).astype(int)
        pattern = sums.take(last + 1, axis) > sums.take(first, axis)
    return weight * int(pattern.sum())
