"""`open_study` on studies with gaps: failed, skipped, linked and partial."""

import json
import shutil
import signal
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from harness import TINY, order

from chhs_core import ConvergenceError, InputError, open_study, simulate
from chhs_core.cli import main
from chhs_core.runs.jobs import checkpoint
from chhs_core.runs.jobs.job import run_job
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies.study import load_study


def planned(folder, case, **keys):
    """The folder of a study, and the files of its runs, which are ordered but not computed."""
    (folder / "my.yaml").write_text(json.dumps({"case": case, **keys}))
    study = load_study(folder / "my.yaml")
    (folder / "results/my").mkdir(parents=True, exist_ok=True)
    (folder / "results/my/study.json").write_text(study.to_json())
    return folder / "results/my", [order(folder, run.case) for run in study.runs]


def computed(folder, case, **keys):
    results, runs = planned(folder, case, **keys)
    for files in runs:
        with suppress(ConvergenceError):
            run_job(files, threads=1)
    return results


def final_energy(run):
    return run.energy[-1]


def expected(**keys):
    return float(final_energy(simulate(TINY | keys)))


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    """Of gamma = 0, 1, 2: the middle one is still waiting, and one cycle solves none."""
    sweep = {"solver.max_cycles": [1, 500], "gamma": [0, 1, 2]}
    results, runs = planned(tmp_path_factory.mktemp("gappy"), TINY, sweep=sweep)
    for files in runs[:4] + runs[5:]:
        with suppress(ConvergenceError):
            run_job(files, threads=1)
    return results


def test_the_folder_tells_which_runs_are_done_and_why_not(gappy):
    folder = StudyFolder(gappy)
    runs = folder.study.runs
    assert folder.done == [runs[3], runs[5]]
    assert [status.state for status in folder.gaps.values()] == ["failed"] * 3 + ["waiting"]
    assert "raise solver.max_cycles" in folder.gaps[runs[0].id].note
    study = open_study(gappy)
    assert study.gaps[-1] == ({"solver.max_cycles": 500, "gamma": 1}, "waiting", "")
    assert "6 runs, 4 not done" in repr(study)
    with pytest.raises(InputError, match=r"gamma ?= ?2: failed .*raise solver.max_cycles"):
        study.sel(max_cycles=1, gamma=2)


def test_gaps_are_left_out_or_nan_and_never_silent(gappy):
    study = open_study(gappy)
    with pytest.warns(UserWarning, match="4 of 6 runs are not done, and are left out"):
        assert [parameters["gamma"] for parameters, _ in study] == [0, 2]
    with pytest.warns(UserWarning, match="(?s)are NaN.*failed.*waiting"):
        energy, phi = study.stack(final_energy), study.stack("phi")
    last = [expected(gamma=0), np.nan, expected(gamma=2)]
    np.testing.assert_array_equal(energy, [[np.nan] * 3, last])
    assert energy.status.values.tolist() == [["failed"] * 3, ["done", "waiting", "done"]]
    assert phi.dims == ("solver.max_cycles", "gamma", "time", "y", "x")
    assert phi.notnull().any(("time", "y", "x")).equals(phi.status == "done")
    np.testing.assert_array_equal(phi.sel(gamma=2)[1], simulate(TINY).phi)
    whole = study.sel(max_cycles=500, gamma=[2, 0]).stack(final_energy)
    assert whole.values.tolist() == last[::-2]
    assert "status" not in whole.coords
    with pytest.raises(InputError, match="No run is done"), pytest.warns(UserWarning):
        study.sel(max_cycles=1).stack("phi")


def test_moved_results_are_an_error_and_not_a_gap(gappy, tmp_path):
    study = open_study(shutil.copytree(gappy.parent, tmp_path / "results") / "my")
    (tmp_path / "results").rename(tmp_path / "moved")
    for use in (list, lambda study: study.stack("phi")):
        with pytest.raises(InputError, match="moved or deleted"):
            use(study)


@pytest.mark.parametrize("stores", ["beside the link", "beside its target"])
def test_a_linked_study_opens_and_exports(gappy, tmp_path, stores):
    link = tmp_path / "results/my"
    link.parent.mkdir()
    if stores == "beside the link":
        (tmp_path / "results/runs").symlink_to(gappy.parent / "runs")
        gappy = shutil.copytree(gappy, tmp_path / "elsewhere/my")
    link.symlink_to(gappy)
    assert final_energy(open_study(link).sel(max_cycles=500, gamma=2)) == expected()
    assert main(["export", str(link), "--format", "netcdf", "-o", str(tmp_path / "out")]) == 2
    assert len(list(tmp_path.glob("out/*.nc"))) == 2


def test_a_swept_value_selects_as_it_is_printed(tmp_path):
    study = open_study(computed(tmp_path, TINY, sweep={"gamma": [1 / 3, 2 / 3, 0.66671]}))
    for typed in (1 / 3, 0.333333333333, 0.3333):
        assert final_energy(study.sel(gamma=typed)) == expected(gamma=1 / 3)
    for vague in (0.33, 0.3334, 0.6667):
        with pytest.raises(InputError, match="No run has"):
            study.sel(gamma=vague)


def interrupt(files, monkeypatch, step):
    """Run a job until a signal stops it after this step."""
    from chhs_core.runs.loop.simulation import Simulation

    def advance(self, advance=Simulation.advance):
        advance(self)
        if self.step == step:
            signal.raise_signal(signal.SIGUSR1)

    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "advance", advance)
        assert not run_job(files, threads=1)


def test_an_interrupted_run_opens_up_to_its_checkpoint(tmp_path, monkeypatch):
    results, (done, files) = planned(tmp_path, TINY, sweep={"gamma": [0, 2]})
    run_job(done, threads=1)
    whole = simulate(TINY | {"snapshots": {"every": 0.01}}).drop_vars("wall_seconds")
    for step, times in [(1, [0, 0.01]), (2, [0, 0.02]), (3, [0, 0.02, 0.03])]:
        interrupt(files, monkeypatch, step)
        with pytest.warns(UserWarning, match=f"partial: t = {times[-1]} of 0.04"):
            run = open_study(results).sel(gamma=2)
        assert run.phi.partial
        found = run.drop_vars(["partial", "wall_seconds"])
        xr.testing.assert_equal(found, whole.sel(time=times, step=slice(step)))

    with pytest.warns(UserWarning, match="1 of 2 runs"):
        assert np.isnan(open_study(results).stack(final_energy)[1])
    energy = open_study(results, partial=True).stack(final_energy)
    assert energy.values.tolist() == [expected(gamma=0), whole.energy[3]]
    assert energy.status.values.tolist() == ["done", "partial"]
    assert len(StudyFolder(results, partial=True).done) == 2

    files.checkpoints[0].write_bytes(b"damaged")
    assert checkpoint.progress(files).time == 0.02
    assert run_job(files, threads=1)
    assert "partial" not in open_study(results, partial=True).sel(gamma=2).attrs
