"""What Python hands to a stage: two records of sizes, coefficients and addresses.

Memory layout. A row keeps its even cells and then its odd cells, each half padded to whole
*blocks* of LANES, so that one colour of a red-black sweep is contiguous. An array with several
components interleaves them vector by vector: in float32 its shape is (slab, row, block, component,
lane). If x is periodic, spare padding between the halves makes room for two ghost cells.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

# Solutions kept, by dimension. Each costs 24 bytes per cell, and adaptive steps need four.
HISTORY = {2: 6, 3: 4}
MAX_HISTORY = max(HISTORY.values())
MAX_MIXED = 6

# Components of an axis's geometry, per cell, in units of the finest cell: its width; the inverse
# distance to its low and its high neighbour, zero at a wall; and LOW of its parent over its own,
# if they share that face.
WIDTH, LOW, HIGH, RESCALE, GEOMETRY = range(5)
# Components of `problem`: the Taylor coefficients of the cubic, then one defect per unknown.
LINEAR, QUADRATIC, DEFECT = range(3)
PHI, MU, P = range(3)

# The sums that stages leave, with d = φ − φᵐ. These begin a sum per unknown:
RESIDUALS = 0  # r², in float64
ESTIMATES = 3  # r², in float32
VALUES = 6  # φ, μ, p
SQUARES = 9  # φ², μ², p²
CORRECTION = 12  # e_φ²
MASS, BULK, CHANGE = range(13, 16)  # φ, φ⁴/4 − φ²/2 and d², once mass is restored
JUMPS_PHI, JUMPS_CHANGE, JUMPS_MU, SPEED = range(16, 20)  # over faces: (δφ)², (δd)², (δμ)², (h u)²
PRODUCTS = 20  # begins those of the newest probe with each
SUMS = PRODUCTS + MAX_MIXED + 1

LEVEL = np.dtype(
    [
        *((size, np.int64) for size in ("cells", "rows", "slabs")),
        ("blocks", np.int64),  # per half row
        ("odd", np.int64),  # the block at which the odd half starts
        ("pitch", np.int64),  # blocks per row
        ("periodic", np.int64),  # whether x is
        ("side", np.float64),  # of a whole cell, in units of the finest
        # Per half row, the first and the end block of the cells that have whole neighbours along x.
        ("regular", np.int64, (2, 2)),
        # Addresses of float32 arrays. `faces` holds w a and w m on the low face, per axis.
        *((array, np.int64) for array in ("correction", "problem", "faces", "x_geometry")),
        # Addresses of float64 tables of shape (cells along the axis, GEOMETRY).
        *((table, np.int64) for table in ("row_geometry", "slab_geometry")),
        ("sums", np.int64),  # the address of float64 of shape (slab, SUMS); 0 on coarse levels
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
        ("sources", np.int64, (3, MAX_HISTORY)),  # the fields that the weights apply to
        # Addresses of float64 fields: the solution being sought, then φᵐ and φᵐ⁻¹.
        ("new", np.int64, 3),
        ("past", np.int64, 2),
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
    history: tuple[int, ...]

    @classmethod
    def of(cls, dimension: int, flow: bool) -> "Variant":
        return cls((0,) * 2 * dimension, (0,) * (2 + flow), (0,) * HISTORY[dimension])
