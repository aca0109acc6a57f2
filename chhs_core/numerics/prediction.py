"""The first guess for a step, from the last few solutions.

Newton's form of the extrapolating polynomial is the newest solution plus a term for each degree.
On a smooth run every term helps, while after a rough start or with long steps the higher ones only
amplify noise. So each term gets a coefficient, fitted by least squares to how it did on the step
before. The fit looks at differences between neighbours at a fixed sample of cells, because the
residual responds to the guess's roughness more than to its values.
"""

from functools import lru_cache

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.simd import LANES
from chhs_core.numerics.multigrid.levels import Layout

_SAMPLES = 256


@lru_cache(maxsize=16)
def newton_terms(steps: tuple[float, ...]) -> Array:
    """Row k: the weights, newest solution first, of the term of degree k.

    `steps` is the step to extrapolate over, then the ones before it.
    """
    ages = np.cumsum(steps)
    polynomials = np.zeros((len(ages) + 1, len(ages)))
    for degree, age in enumerate(ages):
        gaps = age - ages[:degree]
        polynomials[degree + 1, :degree] = polynomials[degree, :degree] * age / gaps
        polynomials[degree + 1, degree] = np.prod(-ages[:degree] / gaps)
    return np.diff(polynomials, axis=0)


class Predictor:
    def __init__(self, layout: Layout, unknowns: int, depth: int) -> None:
        # Consecutive multiples of irrational numbers spread evenly, whatever the grid's period.
        spread = np.arange(1, _SAMPLES + 1)[:, np.newaxis] * np.sqrt([2.0, 3.0, 5.0]) % 1
        slab, row, cell = (spread * [layout.slabs, layout.rows, layout.cells]).astype(np.int64).T
        stencil = [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)]
        self._indices = np.array(
            [
                ((slab + up).clip(0, layout.slabs - 1) * layout.rows + row) * layout.pitch * LANES
                + layout.position((cell + right).clip(0, layout.cells - 1))
                for up, right in stencil
            ]
        )
        self._unknowns = unknowns
        self.samples = np.zeros((depth + 1, unknowns * _SAMPLES))  # newest first

    def observe(self, solution: Array) -> None:
        values = np.array([field.take(self._indices) for field in solution])
        self.samples[1:] = self.samples[:-1]
        self.samples[0] = (values[:, 1:] - values[:, :1]).sum(axis=1).ravel()

    def weights(self, steps: tuple[float, ...], count: int) -> Array:
        """Weights for at most `count` solutions. `steps` is as for `newton_terms`."""
        count = min(count, len(steps) - 1)
        if count < 2:
            return np.ones(1)
        history = self.samples[1 : count + 1] - self.samples[1]
        tried = newton_terms(steps[1 : count + 1])[1:] @ history
        sizes = np.sqrt(np.einsum("ij,ij->i", tried, tried)) + 1e-300
        fit = np.linalg.lstsq(tried.T / sizes, self.samples[0] - self.samples[1], rcond=1e-9)[0]
        terms = newton_terms(steps[:count])
        coefficients = fit / sizes
        if not np.abs(coefficients).max() < 10:
            return np.ones(1)
        return terms[0] + coefficients @ terms[1:]
