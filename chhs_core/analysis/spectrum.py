"""A field in the basis that fits its boundary: cosines between walls, Fourier modes otherwise.

``periodic`` has one flag per array axis, so it is ordered ``([z,] y, x)`` like the field.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class Spectrum:
    """The shell-averaged structure factor, and the characteristic length 2π⟨1/|k|⟩."""

    wavenumber: np.ndarray
    structure_factor: np.ndarray
    length: float


def spectrum(phi: np.ndarray, h: float, periodic: Sequence[bool]) -> Spectrum:
    """S = h^d |φ̂|² in an orthonormal basis: over all modes it sums to ‖φ − mean‖²."""
    modes = phi - phi.mean()
    uniform = np.abs(modes).max() < 1e-13
    per_axis = []
    for axis, (n, wraps) in enumerate(zip(phi.shape, periodic, strict=True)):
        modes = (scipy.fft.fft if wraps else scipy.fft.dct)(modes, axis=axis, norm="ortho")
        per_axis.append(
            2 * np.pi * scipy.fft.fftfreq(n, h) if wraps else np.pi * np.arange(n) / (n * h)
        )
    k = np.sqrt(sum(along**2 for along in np.ix_(*per_axis))).ravel()[1:]
    power = h**phi.ndim * np.abs(modes.ravel()[1:]) ** 2
    length = math.nan if uniform else 2 * np.pi * (power / k).sum() / power.sum()

    # Shells beyond π/h are cut by the corners of the grid's range of wavevectors.
    width = k.min()
    # A mode on the border of two shells must not go where round-off sends it.
    shell = np.floor(k / width + 0.5 + 1e-9).astype(np.intp)
    count = np.bincount(shell)
    kept = np.flatnonzero(count[: int(np.pi / h / width + 1e-9) + 1])
    return Spectrum(kept * width, np.bincount(shell, power)[kept] / count[kept], length)
