"""The store as other programs and later versions read it."""

import json
import shutil
import tracemalloc
import zipfile

import numpy as np
import pytest
from harness import ROOT, TINY, assert_same_run, load, order

from chhs_core import InputError, simulate
from chhs_core.runs.jobs.job import run_job
from chhs_core.runs.stores.store import made_by, open_run

BOX = {
    "length": [0.8, 0.6, 0.5],
    "cells": [8, 6, 5],
    "boundary": ["periodic", "no_flux", "no_flux"],
}


def computed(folder, case):
    files = order(folder, case)
    assert run_job(files, threads=1)
    return files.store


@pytest.mark.parametrize("change", [{}, BOX, {"adaptive": {"tolerance": 1e-2}}], ids=str)
def test_a_store_holds_what_simulate_returns(tmp_path, change):
    store, expected = computed(tmp_path, TINY | change), simulate(TINY | change)
    assert_same_run(store, expected)
    assert load(store).wall_seconds.dtype == np.float64
    np.testing.assert_array_equal(open_run(store).u_x[1, 2:], expected.u_x[1, 2:])


def test_1000_snapshots_take_few_files_and_no_more_memory(tmp_path):
    case = TINY | {"cells": [32, 24], "dt": 0.001, "t_end": 1}
    computed(tmp_path, TINY)  # Imports and kernels are not part of the comparison.
    peaks = []
    for every in (0.5, 0.001):
        tracemalloc.start()
        store = computed(tmp_path, case | {"snapshots": {"every": every}})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    run = open_run(store)
    assert run.sizes["time"] == 1001
    assert len(list(store.rglob("*"))) < 200
    assert peaks[1] - peaks[0] < run.nbytes / 30
    np.testing.assert_allclose(run.phi.mean(("x", "y")), run.phi[0].mean(), atol=1e-12)


@pytest.mark.parametrize("victim", ["zarr.json", "phi/c.0.0.0", "energy/c.0"])
@pytest.mark.parametrize("keep", [None, -1])
def test_a_partial_store_is_refused(tmp_path, victim, keep):
    store = computed(tmp_path, TINY)
    content = (store / victim).read_bytes()
    (store / victim).unlink()
    if keep:
        (store / victim).write_bytes(content[:keep])
    assert made_by(store) is None
    with pytest.raises(InputError, match="Repeat `chhs run`"):
        open_run(store)


def test_a_newer_format_is_refused(tmp_path):
    metadata = computed(tmp_path, TINY) / "zarr.json"
    root = json.loads(metadata.read_text())
    root["attributes"]["format_version"] += 1
    metadata.write_text(json.dumps(root))
    with pytest.raises(InputError, match="Upgrade chhs"):
        open_run(metadata.parent)


def test_a_store_survives_a_copy_and_a_change_of_directory(tmp_path, monkeypatch):
    shutil.copytree(computed(tmp_path, TINY), tmp_path / "é [1].zarr")
    monkeypatch.chdir(tmp_path)
    run = open_run("é [1].zarr")
    monkeypatch.chdir(ROOT)
    np.testing.assert_array_equal(run.phi, simulate(TINY).phi)


def test_a_format_1_store_still_opens(tmp_path):
    """The fixture is what version 0.1 wrote. Never regenerate it: add one for a new format."""
    with zipfile.ZipFile(ROOT / "tests/data/format_1.zarr.zip") as archive:
        archive.extractall(tmp_path)
    old = open_run(tmp_path)
    assert old.attrs["format_version"] == 1
    new = simulate(json.loads(old.attrs["case"]))
    assert set(old.variables) <= set(new.variables)
    for name in set(old.variables) - {"cycles", "residual", "wall_seconds"}:
        assert old[name].dims == new[name].dims
        np.testing.assert_allclose(old[name], new[name], rtol=1e-7, atol=1e-7, err_msg=name)
