"""The field φ at t = 0, at the cell centres."""

import math
from typing import TYPE_CHECKING

import numpy as np

from chhs_core.spec import limits
from chhs_core.spec.cases.initial import Cosine, Drops, Expression, File, Random
from chhs_core.spec.errors import InputError
from chhs_core.spec.files.field_file import load_field
from chhs_core.spec.files.resampling import refined
from chhs_core.spec.formula import evaluate

if TYPE_CHECKING:
    from chhs_core.spec.cases.case import Case

_SLAB_CELLS = 2**16


def initial_field(case: "Case") -> np.ndarray:
    """A new C-ordered float64 array of ``case.shape``."""
    match case.initial:
        case Cosine():
            return _cosine(case)
        case Random(mean=mean, amplitude=amplitude, seed=seed, refine=factor):
            draws = np.random.default_rng(seed).random(case.coarser_shape(factor or 1))
            noise = mean + amplitude * (2 * draws - 1)
            return refined(noise, factor, case.periodic) if factor else noise
        case Drops() as drops:
            return _drops(drops, case)
        case Expression(formula=formula):
            return formula_field(formula, case)
        case File() as file:
            return load_field(file, case, "initial")


def _centres(case: "Case", sample: int | None = None) -> list[np.ndarray]:
    """x, y[, z], each shaped to broadcast over a field; at most ``sample`` cells of each."""
    indices = [
        np.linspace(0, n - 1, sample).round() if sample and n > sample else np.arange(n)
        for n in case.cells
    ]
    return [((i + 0.5) * case.h).reshape(-1, *[1] * axis) for axis, i in enumerate(indices)]


def _cosine(case: "Case") -> np.ndarray:
    product = np.ones(1)
    for x, side, waves in zip(_centres(case), case.length, (2, 1, 1), strict=False):
        product = product * (1 - np.cos(2 * waves * np.pi * x / side)) / 2
    return 2 * product - 1


def _drops(drops: Drops, case: "Case") -> np.ndarray:
    depth = np.full(case.shape, -np.inf)
    centres = _centres(case)
    for center, radius in zip(drops.centers, drops.radii, strict=True):
        squared = np.zeros(1)
        for x, c, side, boundary in zip(centres, center, case.length, case.boundary, strict=True):
            gap = x - c
            if boundary == "periodic":
                gap -= side * np.round(gap / side)
            squared = squared + gap**2
        np.maximum(depth, radius - np.sqrt(squared), out=depth)
    return np.tanh(depth / (math.sqrt(2) * case.epsilon))


def formula_field(formula: str, case: "Case", sample: int | None = None) -> np.ndarray:
    """The formula on the grid, or on ``sample`` cells per axis. Refuses NaN and infinity."""
    centres = _centres(case, sample)
    field = np.empty([x.size for x in reversed(centres)])
    sizes = {"epsilon": case.epsilon, **dict(zip(("Lx", "Ly", "Lz"), case.length, strict=False))}
    # Slabs keep the temporaries of a long formula small.
    rows = max(1, _SLAB_CELLS // field[0].size)
    for first in range(0, len(field), rows):
        slab = slice(first, first + rows)
        position = dict(zip("xyz", [*centres[:-1], centres[-1][slab]], strict=False))
        field[slab] = evaluate(formula, sizes | position)
        usable = np.abs(field[slab]) <= limits.MAGNITUDE
        if not usable.all():
            index = np.unravel_index(usable.argmin(), usable.shape)
            place = ", ".join(
                f"{name} = {x.flat[i]:g}"
                for (name, x), i in zip(position.items(), index[::-1], strict=True)
            )
            raise InputError(
                f"the formula gives {field[slab][index]:g} at {place}. Look for a division by "
                "zero, an overflow, or a root or logarithm of a negative number."
            )
    return field
