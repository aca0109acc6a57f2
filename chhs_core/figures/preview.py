"""A look at a study before it has finished."""

from pathlib import Path

from chhs_core.figures.catalog import figures
from chhs_core.runs.stores.collection import StudyFolder

# These read no table.
_FROM_STORES = ("snapshots", "fronts", "energy")


def write_preview(results: StudyFolder, folder: Path) -> list[Path]:
    """Draw below ``folder`` what the stores alone can show, and return the pictures' paths."""
    written = []
    for product in figures(results.study):
        if Path(product.name).name.partition("-")[0] in _FROM_STORES:
            (folder / product.name).parent.mkdir(parents=True, exist_ok=True)
            product.write(results, folder)
            written.append(folder / product.files[0])
    return written
