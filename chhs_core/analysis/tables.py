"""Write every table of a study."""

from pathlib import Path

import pandas as pd

from chhs_core.analysis import layouts, markup
from chhs_core.analysis.coarsening import coarsening_table
from chhs_core.analysis.convergence import convergence_table, error_cost_table
from chhs_core.analysis.morphology import morphology
from chhs_core.analysis.published import pfhub_free_energy
from chhs_core.analysis.summary import runs_table
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec import products

_WRITERS = {"md": markup.markdown, "tex": markup.latex, "html": markup.web_page}
# Tables that an edit of the study can make obsolete.
_OPTIONAL = (
    *(
        f"{stem}.{suffix}"
        for stem in ("convergence", "coarsening")
        for suffix in ("csv", *_WRITERS)
    ),
    *("error_cost.csv", "morphology.csv", "structure_factor.csv", "free_energy_1[ab]*.csv"),
)


def write_tables(results: StudyFolder) -> None:
    """Write the files that ``products.table_files`` lists, and remove those it no longer does."""
    study, folder = results.study, results.folder
    wanted = products.table_files(study)
    for pattern in _OPTIONAL:
        for path in folder.glob(pattern):
            if path.name not in wanted:
                path.unlink()

    def write(stem: str, frame: pd.DataFrame, tables: list[markup.Table]) -> None:
        markup.write_csv(frame, folder / f"{stem}.csv")
        for suffix, typeset in _WRITERS.items():
            if f"{stem}.{suffix}" in wanted:
                (folder / f"{stem}.{suffix}").write_text(typeset(tables), encoding="utf-8")

    frame = runs_table(results)
    write("runs", frame, layouts.runs_layout(study, frame))
    if "convergence.csv" in wanted:
        frame = convergence_table(results)
        write("convergence", frame, layouts.convergence_layout(study, frame))
    if "error_cost.csv" in wanted:
        write("error_cost", error_cost_table(results), [])
    if "morphology.csv" in wanted:
        measures = _measure_runs(results, folder / "structure_factor.csv")
        write("morphology", measures, [])
        if "coarsening.csv" in wanted:
            frame = coarsening_table(study, measures)
            write("coarsening", frame, layouts.coarsening_layout(study, frame))
    for name, run in products.pfhub_files(study).items():
        markup.write_csv(pfhub_free_energy(results.open(run)), folder / name)


def _measure_runs(results: StudyFolder, spectra_path: Path) -> pd.DataFrame:
    """The morphology of all runs. Their structure factors go straight to disk."""
    measured = []
    for index, run in enumerate(results.study.runs):
        measures, spectra = morphology(run.case, results.open(run))
        for frame in (measures, spectra):
            for position, (key, value) in enumerate(run.parameters.items()):
                frame.insert(position, key, [value] * len(frame))
            frame["run"] = run.id
        markup.write_csv(spectra, spectra_path, append=index > 0)
        measured.append(measures)
    return pd.concat(measured, ignore_index=True)
