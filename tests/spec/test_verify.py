"""The companions of ``verify`` pose their run's problem, only finer."""

import numpy as np
import pytest
from spec_samples import CASE, case_with

from chhs_core import InputError, simulate
from chhs_core.pipeline.arrays import with_arrays_saved
from chhs_core.spec.cases.geometry import Geometry
from chhs_core.spec.cases.initial_field import initial_field
from chhs_core.spec.studies.study import Study, parse_study


def verified(folder, verify, sweep=None, **changes):
    study = parse_study({"case": CASE | changes, "verify": verify, "sweep": sweep}, "my", folder)
    assert Study.from_json(study.to_json()) == study
    return study


def companions(study):
    return [companion.case for companion in study.companions[study.runs[0].id]]


def test_companions_are_computed_once_and_are_no_runs_of_the_study(tmp_path):
    study = verified(tmp_path, ["space", "time"], {"dt": [0.01, 0.005]}, epsilon="h")
    plain = verified(tmp_path, [], {"dt": [0.01, 0.005]})
    assert (study.runs, study.axes) == (plain.runs, plain.axes)
    assert (study.verify, plain.verify, plain.all_runs) == (("time", "space"), (), plain.runs)
    levels = [(case.dt, case.cells[0], case.epsilon) for case in companions(study)]
    assert levels == [(0.005, 3, 0.5), (0.0025, 3, 0.5), (0.01, 6, 0.5), (0.01, 9, 0.5)]
    # Four steps on the first grid, and two on each finer one.
    assert len({run.id for run in study.all_runs}) == len(study.all_runs) == 8
    assert study.all_runs[:2] == study.runs


@pytest.mark.parametrize("adaptive", [False, {"dt_max": 1}])
@pytest.mark.parametrize("snapshots", [{"log": 7}, {"every": 0.3}, [0.07]])
def test_snapshots_are_at_the_same_times(snapshots, adaptive, tmp_path):
    study = verified(tmp_path, "both", t_end=2, snapshots=snapshots, adaptive=adaptive)
    assert {case.snapshot_times for case in companions(study)} == {
        study.runs[0].case.snapshot_times
    }


@pytest.mark.parametrize("scheme", ["first_order", "second_order"])
def test_adaptive_companions_take_twice_and_four_times_the_steps(scheme, tmp_path):
    keys = {"gamma": 0, "dt": 1e-4, "cells": 6, "scheme": scheme, "adaptive": {"tolerance": 1e-4}}
    study = verified(tmp_path, "time", **keys)
    steps = np.array([simulate(run.case).sizes["step"] for run in study.all_runs])
    np.testing.assert_allclose(steps[1:] / steps[0], [2, 4], rtol=0.25)


@pytest.mark.parametrize("boundary", ["no_flux", "periodic"])
def test_noise_is_carried_to_the_finer_grid(boundary, tmp_path):
    study = verified(tmp_path, "space", initial="random", cells=6, boundary=boundary)
    noise = initial_field(study.runs[0].case)
    twice, thrice = map(initial_field, companions(study))
    np.testing.assert_allclose(thrice[1::3, 1::3], noise, atol=1e-15)
    assert twice.mean() == pytest.approx(noise.mean(), abs=1e-15)


def test_runs_from_carried_noise_converge_at_second_order(tmp_path):
    keys = {"length": [1, 1], "cells": 24, "epsilon": "2 * h", "dt": 0.002, "initial": "random"}
    study = verified(tmp_path, "space", **keys)
    coarse, twice, thrice = (simulate(run.case).energy.values[-1] for run in study.all_runs)
    assert (twice - coarse) / (thrice - twice) == pytest.approx((1 - 1 / 4) / (1 / 4 - 1 / 9), 0.02)


def test_a_smooth_field_from_a_file_is_carried_exactly(tmp_path):
    keys = {"cells": 12, "boundary": ["periodic", "no_flux"]}
    wave = {"kind": "expression", "formula": "sin(4*pi*x/Lx + 1) * cos(3*pi*y/Ly)"}
    np.save(tmp_path / "a.npy", initial_field(case_with(initial=wave, **keys)))
    study = verified(tmp_path, "space", initial={"path": "a.npy"}, **keys)
    for case in companions(study):
        exact = initial_field(case_with(initial=wave, **keys | {"cells": case.cells}))
        np.testing.assert_allclose(initial_field(case), exact, atol=1e-13)


def test_a_solid_and_a_permeability_keep_their_cells(tmp_path):
    rng = np.random.default_rng(0)
    solid, permeability = rng.random((4, 6)) < 0.3, 1 + rng.random((4, 6))
    keys = {"solid": solid, "permeability": permeability, "initial": np.where(solid, np.nan, -0.5)}
    study = verified(tmp_path, "space", cells=6, **with_arrays_saved(keys, tmp_path))
    for factor, case in zip((2, 3), companions(study), strict=True):
        block, geometry = np.ones((factor, factor)), Geometry(case)
        np.testing.assert_array_equal(geometry.fluid, np.kron(~solid, block))
        expected = np.kron(np.where(solid, 1, permeability), block)
        np.testing.assert_array_equal(geometry.permeability, expected)
        np.testing.assert_allclose(initial_field(case), -0.5)


def test_what_cannot_be_refined_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"verify: the case cannot run 2 times finer .* memory"):
        verified(tmp_path, "space", cells=12288)
    with pytest.raises(InputError, match=r"initial\.refine: .* does not divide"):
        case_with(initial={"kind": "random", "refine": 2})
