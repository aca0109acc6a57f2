"""What Python hands to a stage: two records of sizes, coefficients and addresses.

Memory layout. A row keeps its even cells and then its odd cells, each half padded to whole
*blocks* of 16, so that one colour of a red-black sweep is contiguous. An array with several
components interleaves them block by block: its shape is (slab, row, block, component, lane).
If x is periodic, a spare block between the halves makes room for two ghost cells.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

MAX_HISTORY = 8
MAX_MIXED = 8
SUMS = 12

# Components of an axis's geometry, per cell, in units of the finest cell: its width; the inverse
# distance to its low and its high neighbour, zero at a wall; and LOW of its parent over its own,
# if they share that face.
WIDTH, LOW, HIGH, RESCALE, GEOMETRY = range(5)
# Components of `problem`: the Taylor coefficients of the cubic, then one defect per unknown.
LINEAR, QUADRATIC, DEFECT = range(3)
PHI, MU, P = range(3)

LEVEL = np.dtype(
    [
        *((size, np.int64) for size in ("cells", "rows", "slabs")),
        ("blocks", np.int64),  # per half row
        ("odd", np.int64),  # the block at which the odd half starts
        ("pitch", np.int64),  # blocks per row
        # Addresses of float32 arrays. `faces` holds w a and w m on the low face, per axis.
        *((array, np.int64) for array in ("correction", "problem", "faces", "x_geometry")),
        # Addresses of float64 tables of shape (cells along the axis, GEOMETRY).
        *((table, np.int64) for table in ("row_geometry", "slab_geometry")),
        ("sums", np.int64),  # the address of float64 of shape (SUMS, slab); 0 on coarse levels
    ],
    align=True,
)

STEP = np.dtype(
    [
        ("gamma", np.float64),
        ("dt_h2", np.float64),  # s / h²
        ("new_h2", np.float64),  # ε² / h² times the weight of the new φ in the Laplacian
        ("old_h2", np.float64),  # the same for φᵐ⁻¹
        ("extrapolation", np.float64),  # φ* = φᵐ + this × (φᵐ − φᵐ⁻¹)
        ("cubic", np.float64),  # χ = cubic φ³ + mixed (φ² φᵐ + φ (φᵐ)² + (φᵐ)³)
        ("mixed", np.float64),
        ("phi_shift", np.float64),  # constants for `shift_phi` and `update` to add
        ("p_shift", np.float64),
        ("weights", np.float64, MAX_HISTORY),
        ("used", np.int64),  # how many weights
        # Addresses of float64 fields: the solution being sought, then earlier ones, newest first.
        ("new", np.int64, 3),
        ("past", np.int64, (MAX_HISTORY, 3)),
        ("x_geometry", np.int64),  # the finest level's, in float64
        # Anderson mixing: addresses of float32 arrays, newest first, and their coefficients.
        ("directions", np.int64, MAX_MIXED + 1),
        ("probes", np.int64, MAX_MIXED + 1),
        ("mixture", np.float64, MAX_MIXED),
        ("depth", np.int64),
    ],
    align=True,
)

Level: TypeAlias = Any  # a LEVEL record
Step: TypeAlias = Any  # a STEP record


class Variant(NamedTuple):
    """What a stage is compiled for. Only the lengths matter: Numba knows them at compile time."""

    faces: tuple[int, ...]  # per cell: 4 or 6
    unknowns: tuple[int, ...]  # 3, or 2 at γ = 0, where p vanishes

    @classmethod
    def of(cls, dimension: int, flow: bool) -> "Variant":
        return cls((0,) * 2 * dimension, (0,) * (2 + flow))
