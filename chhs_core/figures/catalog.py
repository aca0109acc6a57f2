"""Every figure: when it applies, what it writes, and its caption. Imports nothing heavy."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from chhs_core.analysis.benchmarks import pfhub_runs
from chhs_core.analysis.catalog import fits_coarsening
from chhs_core.analysis.products import Product
from chhs_core.spec.backend import load_matplotlib
from chhs_core.spec.studies import comparisons
from chhs_core.spec.studies.study import Run, Study

if TYPE_CHECKING:
    from chhs_core.runs.stores.collection import StudyFolder

RUNS_PER_PAGE = 30
# Beyond this many curves, one pair of axes no longer tells them apart.
CURVES_PER_PANEL = 8


@dataclass(frozen=True)
class Figure:
    """The declaration of a figure, which is written as PNG and PDF with its plotted data.

    Attributes:
        name: the stem of its files.
        draw: ``module:function`` in this package. ``draw(results)`` gives a ``canvas.Drawing``.
        caption: plain text.
        when: whether a study gets it.
        data: the suffix of the plotted data: ``csv`` for curves, ``npz`` for fields.
        parts: for a figure with pages, each one's stem and further arguments of ``draw``.
    """

    name: str
    draw: str
    caption: str
    when: Callable[[Study], object] = lambda study: True
    data: str = "csv"
    parts: Callable[[Study], Mapping[str, tuple[Any, ...]]] | None = None

    def products(self, study: Study) -> list[Product]:
        """What this declaration yields for a study."""
        if not self.when(study):
            return []
        products = []
        for stem, arguments in (self.parts(study) if self.parts else {self.name: ()}).items():
            files = tuple(f"figures/{stem}.{suffix}" for suffix in ("png", "pdf", self.data))
            write = partial(self._write, stem, arguments)
            products.append(Product(f"figures/{stem}", files, self.caption, write))
        return products

    def _write(
        self, stem: str, arguments: tuple[Any, ...], results: "StudyFolder", folder: Path
    ) -> None:
        load_matplotlib()
        from chhs_core.figures import canvas

        with canvas.styled(results.study):
            drawing = resolve_name(f"{__package__}.{self.draw}")(results, *arguments)
            canvas.save(drawing, folder, stem)


def _crowded(study: Study) -> bool:
    curve_axes = [key for key in study.axes if key != comparisons.SEED]
    return len(curve_axes) > 1 and len(comparisons.ensembles(study)) > CURVES_PER_PANEL


def _has_3d(study: Study) -> bool:
    return any(len(run.case.cells) == 3 for run in comparisons.pictured_runs(study))


def _snapshot_pages(study: Study) -> dict[str, tuple[Any, ...]]:
    pages = math.ceil(len(comparisons.pictured_runs(study)) / RUNS_PER_PAGE)
    return {
        f"snapshots-{page}" if page > 1 else "snapshots": (page,) for page in range(1, pages + 1)
    }


FIGURES = (
    Figure(
        "energy",
        "energy:energy",
        "The energy E and its rate of dissipation, in total and split into diffusion ‖∇μ‖² and "
        "Darcy flow ‖u‖²/γ. Over several seeds, a line is the mean and its band the 95% "
        "confidence interval.",
    ),
    Figure(
        "energy_mass",
        "energy:energy_mass",
        "The energy E, the modified energy F that the scheme is proved never to raise, and the "
        "change of mass, at the finest resolution of the study.",
    ),
    Figure(
        "energy_panels",
        "energy:energy_panels",
        "The energy E, with a panel for each combination of the swept keys that colour does not "
        "show.",
        when=_crowded,
    ),
    Figure(
        "final_energy",
        "energy:final_energy",
        "The energy at the final time over two swept keys, at the finest resolution and averaged "
        "over seeds.",
        when=lambda study: len(comparisons.map_axes(study)) > 1,
    ),
    Figure(
        "convergence",
        "accuracy:convergence",
        "Differences of φ at the final time between neighbouring resolutions, in the ℓ², H¹ and "
        "maximum norms. The grey line shows the slope of the nominal order.",
        when=lambda study: any(not line.obstacle for line in comparisons.refinements(study)),
    ),
    Figure(
        "error_cost",
        "accuracy:error_cost",
        "The ℓ² error of φ at the final time against the step, the multigrid cycles and the wall "
        "time. The reference is the Richardson extrapolation of the two most accurate runs on the "
        "same grid.",
        when=comparisons.step_refinements,
    ),
    Figure(
        "morphology",
        "patterns:morphology",
        "Characteristic length, size of the interface φ = 0, and the number and shape factor of "
        "the minority phase's domains. The shape factor is 1 for a disc or ball and grows with "
        "elongation. Bands are 95% confidence intervals over seeds.",
        when=lambda study: study.output.morphology,
    ),
    Figure(
        "structure_factor",
        "patterns:structure_factor",
        "The shell-averaged structure factor at the final time, and its rescaling by the "
        "characteristic length L at several times for the first case. Self-similar coarsening "
        "makes the rescaled curves coincide.",
        when=lambda study: study.output.morphology,
    ),
    Figure(
        "coarsening",
        "patterns:coarsening",
        "Three measures of domain size against time. Black lines are the fitted power laws, drawn "
        "over their windows. Bands are 95% confidence intervals over seeds.",
        when=fits_coarsening,
    ),
    Figure(
        "pfhub",
        "energy:pfhub",
        "The free energy of PFHub benchmark 1 (NIST) in PFHub's units. For 1b, the markers are "
        "the values published by R. Dingreville with MEMPHIS (memphis-snl/memphis).",
        when=pfhub_runs,
    ),
    Figure(
        "slices",
        "fields:slices",
        "The phase field φ at the final time on the three mid-planes of the box.",
        when=_has_3d,
        data="npz",
    ),
    Figure(
        "interface",
        "fields:interface",
        "The interface φ = 0. Each side has the colour of the phase that it faces.",
        when=_has_3d,
        data="npz",
    ),
    Figure(
        "snapshots",
        "fields:snapshots",
        "The phase field φ, at the finest resolution and for the first seed; in 3D, on the mid-"
        "plane in z. Arrows, where drawn, show the velocity in the plane, scaled for each panel.",
        data="npz",
        parts=_snapshot_pages,
    ),
)


def figures(study: Study) -> list[Product]:
    """The figures of a study."""
    return [product for figure in FIGURES for product in figure.products(study)]


def movie(run: Run) -> Product:
    """The movie of one run."""
    file = f"movies/{run.id}.mp4"

    def write(results: "StudyFolder", folder: Path) -> None:
        load_matplotlib()
        from chhs_core.figures.movie import write_movie

        write_movie(results, run, folder / file)

    caption = "The phase field φ, one frame per snapshot; in 3D, on the mid-plane in z."
    return Product(f"movies/{run.id}", (file,), caption, write)


def movies(study: Study) -> list[Product]:
    """The movies of a study."""
    return [movie(run) for run in study.runs] if study.output.movies else []
