"""The morphology of a run over time, measured one snapshot at a time."""

import math
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from chhs_core.analysis.domains import measure_domains
from chhs_core.analysis.frames import by_run
from chhs_core.analysis.spectrum import periodic_axes, spectrum
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.cases.case import Case

# The structure factor is a curve per snapshot, so only this many are kept for a run.
SPECTRA_PER_RUN = 8


def spread(count: int, most: int) -> list[int]:
    """At most ``most`` evenly spread indices below ``count``, the last one always among them."""
    return sorted({round(index) for index in np.linspace(count - 1, 0, min(count, most))})


def morphology(case: Case, run: xr.Dataset) -> pd.DataFrame:
    """A row of measures per snapshot."""
    periodic, volume = periodic_axes(case), math.prod(case.length)
    times = run["time"].values
    energies = np.interp(times, run["step_time"].values, run["energy"].values)
    rows = []
    for index, time in enumerate(times):
        phi = run["phi"][index].values
        modes, domains = spectrum(phi, case.h, periodic), measure_domains(phi, case.h, periodic)
        has_interface = domains.interface > 0
        # Pure phases have E = -V/4, and a flat interface adds 2√2 ε/3 per unit of its size.
        energy_interface = (energies[index] + volume / 4) / (2 * math.sqrt(2) * case.epsilon / 3)
        mixed = 1 - phi.mean() ** 2
        rows.append(
            {
                "time": time,
                "characteristic_length": modes.length,
                **asdict(domains),
                "length_from_interface": volume / domains.interface if has_interface else math.nan,
                "length_from_energy": volume / energy_interface if has_interface else math.nan,
                "separation": phi.var() / mixed if mixed > 0 else math.nan,
            }
        )
    return pd.DataFrame(rows)


def structure_factors(case: Case, run: xr.Dataset) -> pd.DataFrame:
    """The structure factor at a few snapshots."""
    times, spectra = run["time"].values, []
    for index in spread(len(times), SPECTRA_PER_RUN):
        modes = spectrum(run["phi"][index].values, case.h, periodic_axes(case))
        shells = {"wavenumber": modes.wavenumber, "structure_factor": modes.structure_factor}
        spectra.append(pd.DataFrame({"time": times[index], **shells}))
    return pd.concat(spectra)


def morphology_table(results: StudyFolder) -> Iterator[pd.DataFrame]:
    """The morphology of every run."""
    return by_run(results, morphology)


def structure_factor_table(results: StudyFolder) -> Iterator[pd.DataFrame]:
    """The structure factors of every run."""
    return by_run(results, structure_factors)
