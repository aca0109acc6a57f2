"""Energy, mass and their budgets, step by step."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from chhs_core.analysis.ensemble import Curve
from chhs_core.analysis.morphology import spread
from chhs_core.figures import canvas
from chhs_core.figures.curves import Curves
from chhs_core.figures.pages import Page
from chhs_core.runs.stores.collection import StudyFolder

_POINTS = 500
_DISSIPATIONS = ("dissipation", "dissipation_diffusion", "dissipation_flow")


def _change(run: xr.Dataset, name: str) -> np.ndarray:
    return run[name].values - run[name].values[0]


def _energy_balance(run: xr.Dataset) -> np.ndarray:
    """What the scheme's own damping has taken from F."""
    lost = np.diff(run["step_time"].values) * (run["dissipation"].values - run["power"].values)[1:]
    return _change(run, "modified_energy") + np.r_[0, np.cumsum(lost)]


_DERIVED: dict[str, Callable[[xr.Dataset], np.ndarray]] = {
    "energy_balance": _energy_balance,
    "mass_change": lambda run: _change(run, "mass"),
    "mass_balance": lambda run: _change(run, "mass") - run["mass_input"].values,
}


def _series(run: xr.Dataset, name: str) -> Curve:
    """A series, thinned so that both linear and logarithmic time stay smooth."""
    times = run["step_time"].values
    values = _DERIVED[name](run) if name in _DERIVED else run[name].values
    early = np.geomspace(1, max(len(times) - 1, 1), _POINTS).astype(int)
    steps = np.union1d(spread(len(times), _POINTS), early[early < len(times)])
    # Rates belong to steps, and t = 0 ends none.
    steps = steps[1:] if name in (*_DISSIPATIONS, "power") else steps
    return times[steps], values[steps]


def energy(results: StudyFolder, page: Page) -> canvas.Drawing:
    """The energy of every ensemble, how diffusion and flow dissipate it, and what feeds it."""
    curves = Curves(results, page)
    curves.against_time()
    curves.absent = dict.fromkeys(_DISSIPATIONS, "zero throughout")
    for ax, panel in curves:
        logarithmic = panel.quantity in _DISSIPATIONS
        if logarithmic:
            ax.set_yscale("log", nonpositive="mask")
        for group in panel.groups:
            members = [_series(curves.open(run), panel.quantity) for run in curves.done(group)]
            if not logarithmic or any((values > 0).any() for _, values in members):
                curves.draw(ax, group, panel.quantity, members)
    return curves.drawing()


def energy_mass(results: StudyFolder, page: Page) -> canvas.Drawing:
    """Stability and conservation, of each run by itself."""
    curves = Curves(results, page)
    curves.against_time()
    curves.absent = {"mass_correction": "not stored"}
    masses = []
    for ax, panel in curves:
        for group in panel.groups:
            for run in map(curves.open, curves.done(group)):
                curves.draw(ax, group, panel.quantity, [_series(run, panel.quantity)])
                masses.append(float(run["mass"][0]))
    least = 3e-15 * max(math.prod(group.runs[0].case.length) for group in page.groups)
    for ax, panel in curves:
        if panel.quantity.startswith("mass"):
            # Scaled to fit, a flicker in the last digit would fill the panel.
            low, high = ax.get_ylim()
            flat = not any(np.any(line.get_ydata()) for line in _lines(curves, panel.quantity))
            ax.set_ylim((-least, least) if flat else (min(low, -least), max(high, least)))
    if masses and np.ptp(masses) < 1e-9:
        curves.notes.append(rf"The mass $\int\phi$ starts at ${round(masses[0], 9) + 0:.4g}$.")
    return curves.drawing()


def _lines(curves: Curves, quantity: str) -> list:
    return [line for ax, panel in curves if panel.quantity == quantity for line in ax.lines]
