"""Every figure: its pages, what draws them, and its caption. Imports nothing heavy."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from chhs_core.analysis.benchmarks import pfhub_runs, theory_runs
from chhs_core.analysis.catalog import fits_coarsening
from chhs_core.analysis.columns import flow_columns, outcomes
from chhs_core.analysis.products import Product
from chhs_core.figures import pictures
from chhs_core.figures.keys import directions, selected
from chhs_core.figures.pages import (
    CURVES_PER_PANEL,
    Page,
    Panel,
    against_pages,
    curve_pages,
    map_pages,
)
from chhs_core.spec.backend import load_matplotlib
from chhs_core.spec.studies import comparisons
from chhs_core.spec.studies.comparisons import SEED, Group, ensembles
from chhs_core.spec.studies.study import Run, Study

if TYPE_CHECKING:
    from chhs_core.figures.canvas import Drawing
    from chhs_core.runs.stores.collection import StudyFolder


@dataclass(frozen=True)
class Figure:
    """The declaration of a figure, which is written as PNG and PDF with its plotted data.

    Attributes:
        name: the stem of its files. A page's topic and its number from 2 follow, after hyphens.
        draw: ``module:function`` in this package. ``draw(results, page)`` gives a ``Drawing``.
        pages: of the study as ``output.select`` narrows it; none if the figure does not apply.
        caption: plain text.
        data: the suffix of the plotted data: ``csv`` for curves, ``npz`` for fields.
    """

    name: str
    draw: str
    pages: Callable[[Study], Sequence[Page]]
    caption: str
    data: str = "csv"

    def named_pages(self, study: Study) -> dict[str, Page]:
        """Each page, by the stem of its files."""
        named, seen = {}, Counter[str]()
        for page in self.pages(selected(study)):
            topic = re.sub(r"\W", "_", page.topic, flags=re.ASCII)[:40]
            stem = f"{self.name}-{topic}" if topic else self.name
            # Some file systems take B and b for the same letter.
            seen[stem.lower()] += 1
            named[f"{stem}-{n}" if (n := seen[stem.lower()]) > 1 else stem] = page
        return named

    def products(self, study: Study) -> list[Product]:
        """What this declaration yields for a study."""
        return [
            Product(
                f"figures/{stem}",
                tuple(f"figures/{stem}.{suffix}" for suffix in ("png", "pdf", self.data)),
                self.caption,
                partial(self._write, stem, page),
            )
            for stem, page in self.named_pages(study).items()
        ]

    def drawing(self, results: "StudyFolder", page: Page) -> "Drawing":
        """One page, in the style that is in force."""
        return resolve_name(f"{__package__}.{self.draw}")(results, page)

    def _write(self, stem: str, page: Page, results: "StudyFolder", folder: Path) -> None:
        load_matplotlib()
        from chhs_core.figures import canvas

        with canvas.styled(results.study):
            canvas.save(self.drawing(results, page), folder, stem)


def _driven(study: Study) -> bool:
    return any(run.case.driven for run in study.runs)


def _energy(study: Study) -> list[Page]:
    names = ["energy", "dissipation_diffusion"]
    if any(run.case.gamma > 0 for run in study.runs):
        names = ["energy", "dissipation", "dissipation_diffusion", "dissipation_flow"]
    names += ["power"] if _driven(study) else []
    return curve_pages(study, ensembles(study), names)


def _energy_mass(study: Study) -> list[Page]:
    # BDF steps have no modified energy, and no theorem to vouch for their balance.
    bdf = [run.case.scheme == "bdf" for run in study.runs]
    shown = {
        "energy": True,
        "modified_energy": not all(bdf),
        "energy_balance": any(bdf) or _driven(study),
        "mass_change": True,
        "mass_balance": _driven(study),
        "mass_correction": True,
    }
    names = [name for name in shown if shown[name]]
    return curve_pages(
        study, comparisons.group_cases(comparisons.finest_runs(study), [SEED]), names
    )


def _energy_panels(study: Study) -> list[Page]:
    groups = ensembles(study)
    crowded = len(groups) > CURVES_PER_PANEL and len(directions(groups)) > 1
    return curve_pages(study, groups, ["energy"], dashed=False) if crowded else []


def _convergence(study: Study) -> list[Page]:
    lines = [line for line in comparisons.refinements(study) if not line.obstacle]
    return [
        page
        for key in dict.fromkeys(line.key for line in lines)
        for page in curve_pages(
            study, [one for one in lines if one.key == key], ["l2", "h1", "linf"]
        )
    ]


def _error_cost(study: Study) -> list[Page]:
    costs = ["dt", "total_cycles", "wall_seconds"]
    return curve_pages(study, comparisons.step_refinements(study), costs)


def _pattern(*names: str) -> Callable[[Study], list[Page]]:
    return lambda study: curve_pages(study, ensembles(study), names * study.output.morphology)


def _coarsening(study: Study) -> list[Page]:
    lengths = _pattern("characteristic_length", "length_from_interface", "length_from_energy")
    return lengths(study) if fits_coarsening(study) else []


def _pfhub(study: Study) -> list[Page]:
    groups = [Group(run.parameters, [run]) for run in pfhub_runs(study)]
    return curve_pages(study, groups, ["free_energy"])


def _theory(study: Study) -> list[Page]:
    groups = [Group(run.parameters, [run]) for run in theory_runs(study)]
    return [Page([Panel("measured", {}, groups)], 1)] if groups else []


def _flow(study: Study) -> list[Page]:
    names = [name for name in flow_columns(study) if name in outcomes(study)]
    return curve_pages(study, ensembles(study), [n for n in names if n != "breakthrough_time"])


def _structure_factor(study: Study) -> list[Page]:
    defined = any(run.case.solid is None for run in study.runs)
    return _pattern("structure_factor", "scaled")(study) if defined else []


def _fronts(study: Study) -> list[Page]:
    moving = _driven(study) or any(run.case.initial.kind == "drops" for run in study.runs)
    return pictures.grid_pages(pictures.pictured(study)) if moving else []


_SEEDS = "Over several seeds, a line is the mean and its band the 95% confidence interval."
FIGURES = (
    Figure(
        "snapshots",
        "fields:snapshots",
        pictures.snapshot_pages,
        "The phase field φ, at the finest resolution and for the first seed; in 3D, on the mid-"
        "plane in z. Arrows or streamlines, where drawn, show the velocity in the plane.",
        data="npz",
    ),
    Figure(
        "patterns",
        "fields:snapshots",
        pictures.pattern_pages,
        "The phase field φ at the final time, with a swept key along each direction.",
        data="npz",
    ),
    Figure(
        "fronts",
        "fields:fronts",
        _fronts,
        "The interface φ = 0 at several times; in 3D, on the mid-plane in z.",
        data="npz",
    ),
    Figure(
        "slices",
        "boxes:slices",
        lambda study: pictures.box_pages(study, ["xy", "xz", "yz"]),
        "The phase field φ on the three mid-planes of the box.",
        data="npz",
    ),
    Figure(
        "interface",
        "boxes:interface",
        lambda study: pictures.box_pages(study, [pictures.SEVERAL] * 3),
        "The interface φ = 0. Each side has the colour of the phase that it faces.",
        data="npz",
    ),
    Figure(
        "pfhub",
        "theory:pfhub",
        _pfhub,
        "The free energy of PFHub benchmark 1 (NIST) in PFHub's units. For 1b, the markers are "
        "the values published by R. Dingreville with MEMPHIS (memphis-snl/memphis). For 1c, the "
        "band is the range of three public MOOSE results.",
    ),
    Figure(
        "theory",
        "theory:theory",
        _theory,
        "The values of theory.csv: measurements as markers, the theory of sharp interfaces as "
        "lines, and the limits as ε → 0 as stars. Dotted lines add the model's own diffusion.",
    ),
    Figure(
        "measures",
        "patterns:measures",
        lambda study: curve_pages(study, ensembles(study), list(study.measures)),
        f"The study's own measures against time. {_SEEDS}",
    ),
    Figure(
        "flow",
        "patterns:flow",
        _flow,
        f"The measures of the driven flow against time. {_SEEDS}",
    ),
    Figure(
        "against",
        "outcomes:against",
        lambda study: against_pages(study, outcomes(study)),
        "The outcomes in runs.csv against one swept key. Pale bars are 95% confidence intervals "
        "over seeds, and capped bars the errors that verify estimates.",
    ),
    Figure(
        "final_energy",
        "outcomes:maps",
        lambda study: map_pages(study, ["final_energy"]),
        "The energy at the final time over two swept keys, averaged over seeds.",
    ),
    Figure(
        "maps",
        "outcomes:maps",
        lambda study: map_pages(study, outcomes(study)[1:]),
        "The last values of the measures over two swept keys, averaged over seeds.",
    ),
    Figure(
        "energy",
        "energy:energy",
        _energy,
        "The energy E and its rate of dissipation, in total and split into diffusion and Darcy "
        f"flow; for a driven flow, also the power put in. {_SEEDS}",
    ),
    Figure(
        "energy_panels",
        "energy:energy",
        _energy_panels,
        "The energy E, with a panel for each combination of the swept keys that colour does not "
        "show.",
    ),
    Figure(
        "energy_mass",
        "energy:energy_mass",
        _energy_mass,
        "The energy E, the scheme's modified energy F, the change of mass, and the mass that was "
        "added to undo the solver's tolerance, at the finest resolution of the study. For a "
        "driven flow, also what the budgets of energy and mass leave over.",
    ),
    Figure(
        "convergence",
        "accuracy:convergence",
        _convergence,
        "Differences of φ at the final time between neighbouring resolutions, in the ℓ², H¹ and "
        "maximum norms. The grey line shows the slope of the nominal order.",
    ),
    Figure(
        "error_cost",
        "accuracy:error_cost",
        _error_cost,
        "The estimated ℓ² error of φ at the final time, from error_cost.csv, against the step, "
        "the multigrid cycles and the wall time.",
    ),
    Figure(
        "morphology",
        "patterns:morphology",
        _pattern("characteristic_length", "interface", "domains", "shape_factor"),
        "Characteristic length, size of the interface φ = 0, and the number and shape factor of "
        "the minority phase's domains. The shape factor is 1 for a disc or ball and grows with "
        f"elongation. {_SEEDS}",
    ),
    Figure(
        "structure_factor",
        "patterns:structure_factor",
        _structure_factor,
        "The shell-averaged structure factor at the final time, and its rescaling by the "
        "characteristic length L at several times for the first case. Self-similar coarsening "
        "makes the rescaled curves coincide.",
    ),
    Figure(
        "coarsening",
        "patterns:coarsening",
        _coarsening,
        "Three measures of domain size against time. Black lines are the fitted power laws, drawn "
        f"over their windows. {_SEEDS}",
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
