"""Means and confidence intervals over seeds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

Curve = tuple[np.ndarray, np.ndarray]


def half_width(standard_error: np.ndarray, degrees_of_freedom: int) -> np.ndarray:
    """Half the width of Student's 95% confidence interval."""
    return scipy.special.stdtrit(degrees_of_freedom, 0.975) * standard_error


def mean_and_margin(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, and the half-width of its interval: NaN for one sample."""
    count, mean = len(samples), samples.mean(axis=0)
    if count == 1:
        return mean, np.full_like(mean, np.nan)
    return mean, half_width(samples.std(axis=0, ddof=1) / np.sqrt(count), count - 1)


def band(curves: Sequence[Curve]) -> pd.DataFrame:
    """The mean of curves at the first one's abscissae, since adaptive runs share no steps.

    It is NaN where a run has already stopped.
    """
    x = curves[0][0]
    samples = [
        y if np.array_equal(own, x) else np.interp(x, own, y, right=np.nan) for own, y in curves
    ]
    mean, margin = mean_and_margin(np.array(samples, float))
    return pd.DataFrame({"x": x, "y": mean, "y_low": mean - margin, "y_high": mean + margin})
