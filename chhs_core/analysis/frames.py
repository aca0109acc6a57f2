"""Tables with several rows for each run."""

from collections.abc import Callable, Iterator

import pandas as pd
import xarray as xr

from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.cases.case import Case


def by_run(
    results: StudyFolder, measure: Callable[[Case, xr.Dataset], pd.DataFrame]
) -> Iterator[pd.DataFrame]:
    """Each run's rows, between its swept keys and its id. One run is in memory at a time."""
    for run in results.study.runs:
        frame = measure(run.case, results.open(run))
        for position, (key, value) in enumerate(run.parameters.items()):
            frame.insert(position, key, [value] * len(frame))
        yield frame.assign(run=run.id)
