"""A cheap indicator of a run's error in time, from the series that every store holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chhs_core.spec.cases.case import Case

# Above this share, a run's step is too long to follow its dynamics.
TOO_LONG = 0.02


def time_indicator(case: Case, series: Mapping[str, Any]) -> float:
    """The share of the energy budget that the steps' own damping makes up.

    `series` is a run's dataset, or a mapping of its series by name.
    """
    times, energy, dissipation, power = (
        np.asarray(series[name])
        for name in ("step_time", "modified_energy", "dissipation", "power")
    )
    steps = np.diff(times)
    damping = np.abs(np.diff(energy) + steps * (dissipation - power)[1:]).sum()
    return float(damping / max(steps @ dissipation[1:], 1e-12 * np.abs(energy).max(), 1e-300))


def step_warning(case: Case, indicator: float) -> str:
    """What to tell the user of a run with this indicator; empty if its steps are short enough."""
    if not indicator > TOO_LONG:
        return ""
    remedy = "Lower adaptive.tolerance" if case.adaptive else "Lower dt"
    return f"The steps are too long: they make up {indicator:.0%} of the energy budget. {remedy}."
