"""Write every figure of a study."""

from collections.abc import Callable

from chhs_core.figures import accuracy, canvas, energy, fields, patterns
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec import products

_FIGURES: dict[str, Callable[..., canvas.Drawing]] = {
    draw.__name__: draw
    for draw in (
        *(energy.energy, energy.energy_mass, energy.energy_panels, energy.final_energy),
        *(energy.pfhub, accuracy.convergence, accuracy.error_cost),
        *(patterns.morphology, patterns.structure_factor, patterns.coarsening),
        *(fields.snapshots, fields.slices, fields.interface),
    )
}


def write_figures(results: StudyFolder) -> None:
    """Draw what ``products.figure_names`` lists, and remove our figures that it no longer does."""
    names = products.figure_names(results.study)
    for path in results.folder.glob("figures/*"):
        kind, _, page = path.stem.partition("-")
        ours = kind in _FIGURES and (not page or (kind == "snapshots" and page.isdigit()))
        made = f"figures/{path.name}" in products.figure_files(path.stem)
        if ours and made and path.stem not in names:
            path.unlink()
    with canvas.styled(results.study):
        for name in names:
            kind, *pages = name.split("-")
            canvas.save(_FIGURES[kind](results, *map(int, pages)), results.folder, name)
