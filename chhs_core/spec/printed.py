"""Finding the value that a typed or printed number stands for."""

import math

import numpy as np
from numpy.typing import ArrayLike

# Figures give the fewest significant digits of all that chhs prints.
_FEWEST_DIGITS = 4


def printed_as(label: float, values: ArrayLike) -> int | None:
    """The index of the value that is ``label`` to round-off, or else that rounds to it.

    A rounded label must be ten times nearer to that value than to any other.
    """
    numbers = np.asarray(values, dtype=float)
    if not (numbers.size and math.isfinite(label)):
        return None
    distances = np.abs(numbers - label)
    index = int(distances.argmin())
    value = float(numbers[index])
    if math.isclose(value, label, rel_tol=1e-12):
        return index
    if np.count_nonzero(distances < 10 * distances[index]) > 1:
        return None
    spellings = (float(f"{value:.{digits}g}") for digits in range(_FEWEST_DIGITS, 13))
    return index if label in spellings else None
