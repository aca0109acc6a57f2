"""The workflow's measurements, for a run at hand."""

import pandas as pd
import xarray as xr
from pydantic import ValidationError

from chhs_core.analysis.flows.table import flow_measures
from chhs_core.analysis.morphology import morphology
from chhs_core.spec.cases.case import Case
from chhs_core.spec.errors import InputError, dotted, problems
from chhs_core.spec.studies.output import Output


def measure(
    run: xr.Dataset, *, inlet: str | None = None, invader: int | None = None
) -> pd.DataFrame:
    """The columns of ``flow.csv`` and ``morphology.csv`` for one run, with a row per snapshot.

    Args:
        run: from ``simulate`` or ``open_study``. A run that nothing drives has no flow's columns.
        inlet, invader: as under a study's ``output``, if the case does not tell them.

    Example::

        chhs_core.measure(chhs_core.simulate(case)).plot(x="time", y="front_position")
    """
    if not (isinstance(run, xr.Dataset) and "case" in run.attrs and "time" in run.dims):
        raise InputError(
            "measure() takes a whole run, as simulate() or a study's sel() gives it. "
            "To keep one snapshot, select a list of one, as in run.isel(time=[-1])."
        )
    try:
        output = Output.model_validate({"inlet": inlet, "invader": invader})
    except ValidationError as error:
        where, why = next(problems(error))
        raise InputError(f"{dotted(where)}: {why}") from None
    case = Case.from_json(run.attrs["case"])
    shapes = morphology(case, run)
    if not case.driven:
        return shapes
    flow = flow_measures(run, output)
    note = (flow.pop("note") + " " + shapes.pop("note")).str.strip()
    return flow.merge(shapes, on="time").assign(note=note)
