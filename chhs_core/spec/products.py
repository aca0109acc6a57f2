"""The tables, figures and movies of a study, known before anything has run."""

from chhs_core.spec.studies import comparisons
from chhs_core.spec.studies.study import Run, Study

RUNS_PER_PAGE = 30
# A study with this many snapshots gets coarsening fits without asking for them.
SNAPSHOTS_FOR_FIT = 8
# Beyond this many curves, one pair of axes no longer tells them apart.
CURVES_PER_PANEL = 8
FIELD_FIGURES = ("snapshots", "slices", "interface")


def products(study: Study) -> list[str]:
    """Every file that the study yields, relative to ``results/<study>/``."""
    drawn = [path for name in figure_names(study) for path in figure_files(name)]
    movies = [movie_file(run) for run in study.runs] if study.output.movies else []
    return [*table_files(study), *drawn, *movies]


def table_files(study: Study) -> list[str]:
    """The tables, in every format."""
    files = ["runs.csv", "runs.html"]
    typeset = ("csv", "md", "tex", "html")
    if comparisons.refinements(study):
        files += [f"convergence.{suffix}" for suffix in typeset]
    if comparisons.step_refinements(study):
        files.append("error_cost.csv")
    if study.output.morphology:
        files += ["morphology.csv", "structure_factor.csv"]
    if _fits_coarsening(study):
        files += [f"coarsening.{suffix}" for suffix in typeset]
    return files + list(pfhub_files(study))


def pfhub_files(study: Study) -> dict[str, Run]:
    """PFHub's upload file for each run of the benchmark."""
    runs = comparisons.pfhub_runs(study)
    stem = (study.output.compare_with or "").replace("pfhub", "free_energy")
    return {f"{stem}_{run.id}.csv" if len(runs) > 1 else f"{stem}.csv": run for run in runs}


def figure_names(study: Study) -> list[str]:
    """The figures. Pages after the first are named ``snapshots-2`` and so on."""
    pictured = comparisons.pictured_runs(study)
    solid = any(len(run.case.cells) == 3 for run in pictured)
    curve_axes = [key for key in study.axes if key != comparisons.SEED]
    wanted = {
        "energy": True,
        "energy_mass": True,
        "energy_panels": len(curve_axes) > 1
        and len(comparisons.ensembles(study)) > CURVES_PER_PANEL,
        "final_energy": len(comparisons.map_axes(study)) > 1,
        "convergence": any(not line.obstacle for line in comparisons.refinements(study)),
        "error_cost": bool(comparisons.step_refinements(study)),
        "morphology": study.output.morphology,
        "structure_factor": study.output.morphology,
        "coarsening": _fits_coarsening(study),
        "pfhub": bool(comparisons.pfhub_runs(study)),
        "slices": solid,
        "interface": solid,
        "snapshots": True,
    }
    pages = range(2, (len(pictured) - 1) // RUNS_PER_PAGE + 2)
    return [name for name in wanted if wanted[name]] + [f"snapshots-{page}" for page in pages]


def figure_kind(name: str) -> str:
    """A figure's name without its page number."""
    return name.partition("-")[0]


def figure_files(name: str) -> tuple[str, str, str]:
    """A figure as PNG and PDF, and its plotted data."""
    data = "npz" if figure_kind(name) in FIELD_FIGURES else "csv"
    return f"figures/{name}.png", f"figures/{name}.pdf", f"figures/{name}.{data}"


def movie_file(run: Run) -> str:
    """The movie of one run."""
    return f"movies/{run.id}.mp4"


def _fits_coarsening(study: Study) -> bool:
    return study.output.morphology and (
        comparisons.SEED in study.axes
        or study.output.fit_window is not None
        or any(len(run.case.snapshot_times) >= SNAPSHOTS_FOR_FIT for run in study.runs)
    )
