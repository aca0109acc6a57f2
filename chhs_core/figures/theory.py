"""Results beside theory and published values, for ``output.compare_with``."""

import numpy as np

from chhs_core.analysis import published
from chhs_core.figures import canvas
from chhs_core.figures.curves import Curves
from chhs_core.figures.pages import Page
from chhs_core.runs.stores.collection import StudyFolder


def pfhub(results: StudyFolder, page: Page) -> canvas.Drawing:
    """PFHub's free energy, with the published values where there are some."""
    curves = Curves(results, page)
    for ax, panel in curves:
        ax.set(xscale="log", xlabel="time (PFHub units)", ylabel="free energy (PFHub units)")
        for group in panel.groups:
            for run in curves.done(group):
                times, energies = published.pfhub_free_energy(curves.open(run)).to_numpy().T
                name = None if ax.lines else "this work"
                curves.draw(ax, group, "free_energy", [(times, energies)], label=name)
                ax.set_xlim(left=min(1, times[-1] / 100), auto=None)
        if results.study.output.compare_with == "pfhub_1b" and ax.lines:
            x, y = np.array(list(published.MEMPHIS_1B.items())).T
            curves.quote(ax, published.MEMPHIS, x, y, marker="o", fillstyle="none", linestyle="")
            ax.legend(loc="lower left", fontsize="small")
    return curves.drawing()
