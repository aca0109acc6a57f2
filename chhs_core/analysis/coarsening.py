"""Power laws L = A t^α fitted to the growth of the domains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from chhs_core.analysis.ensemble import half_width, mean_and_margin
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies.comparisons import ensembles

LENGTHS = ("characteristic_length", "length_from_interface", "length_from_energy")
COLUMNS = ("exponent", "exponent_low", "exponent_high", "prefactor", "t_start", "t_stop", "points")
# The variance of φ, as a share of that of pure phases, from which domains count as formed.
FORMED = 0.7
FEWEST_POINTS = 3


def coarsening_table(results: StudyFolder) -> pd.DataFrame:
    """A fit per ensemble and measure of length. ``run`` names the ensemble's first run."""
    study = results.study
    morphology = pd.read_csv(results.folder / "morphology.csv")
    by_run = dict(list(morphology.groupby("run")))
    rows = []
    for group in ensembles(study):
        members = [by_run[run.id] for run in group.runs]
        times = members[0]["time"].to_numpy()
        if study.output.fit_window is None:
            window = automatic_window(members, min(group.runs[0].case.length))
        else:
            start, stop = study.output.fit_window
            window = (times > 0) & (times >= start * (1 - 1e-9)) & (times <= stop * (1 + 1e-9))
        for measure in LENGTHS:
            lengths = np.array([member[measure] for member in members])
            usable = window & (lengths > 0).all(axis=0)
            fit = fit_power_law(times[usable], lengths[:, usable])
            row = {"measure": measure, **fit, "seeds": len(members), "run": group.runs[0].id}
            rows.append(group.parameters | row)
    return pd.DataFrame(rows)


def automatic_window(members: Sequence[pd.DataFrame], box: float) -> np.ndarray:
    """The last decade of time in which domains have formed and do not yet feel the box."""
    times = members[0]["time"].to_numpy()
    formed = np.min([member["separation"] for member in members], axis=0) >= FORMED
    free = np.mean([member["characteristic_length"] for member in members], axis=0) <= box / 2
    window = (times > 0) & formed & free
    return window & (times >= times[window].max(initial=0) / 10 * (1 - 1e-9))


def fit_power_law(times: np.ndarray, lengths: np.ndarray) -> dict[str, Any]:
    """Fit each seed's row of ``lengths`` on log axes; the seeds' scatter gives the interval."""
    if len(times) < FEWEST_POINTS:
        note = (
            f"No fit: fewer than {FEWEST_POINTS} snapshots show formed domains inside the window. "
            "Add snapshots, run longer, enlarge the box or set output.fit_window."
        )
        return dict.fromkeys(COLUMNS, np.nan) | {"points": len(times), "note": note}
    x, y = np.log(times), np.log(lengths)
    slopes, intercepts = np.polyfit(x, y.T, 1)
    exponent, margin = mean_and_margin(slopes)
    note = ""
    if len(lengths) == 1:
        freedom = len(x) - 2
        scatter = np.sum((y[0] - slopes[0] * x - intercepts[0]) ** 2) / freedom
        margin = half_width(np.sqrt(scatter / np.sum((x - x.mean()) ** 2)), freedom)
        note = (
            "One run: the interval comes from the fit's residuals and understates the "
            "uncertainty. Sweep initial.seed."
        )
    interval = (float(exponent), float(exponent - margin), float(exponent + margin))
    values = (*interval, np.exp(intercepts.mean()), times[0], times[-1], len(times))
    return dict(zip(COLUMNS, values, strict=True)) | {"note": note}
