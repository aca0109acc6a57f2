"""Convergence tables, from manufactured errors and from real runs."""

import itertools

import numpy as np
import pytest
from pytest import approx
from studies import COSINE, NOISE, compute, table

from chhs_core.analysis.differences import difference_norms, observed_order

RATES = ["l2_rate", "h1_rate", "linf_rate"]
PLAIN = {"morphology": False}


@pytest.mark.parametrize("order", [-1, 0.5, 1, 2, 4])
@pytest.mark.parametrize("sizes", [(4, 2, 1), (9, 6, 4), (1, 0.9, 0.1), (1, 0.2, 0.19)])
def test_the_order_is_exact_for_any_ratios(sizes, order):
    earlier, later = np.abs(np.diff(np.array(sizes, float) ** order))
    assert observed_order(sizes, earlier, later) == approx(order)


@pytest.mark.parametrize("periodic", [[False, False], [True, False], [False, True, True]])
def test_interpolation_does_not_hide_a_small_error(periodic):
    def field(n):
        axes = np.ix_(*[(np.arange(n) + 0.5) / n] * len(periodic))
        waves = [
            np.sin(2 * np.pi * x) if p else np.cos(np.pi * x)
            for x, p in zip(axes, periodic, strict=True)
        ]
        return np.exp(sum(waves)) * (1 + 1e-2 / n**2)

    cells = (25, 31, 50)
    norms = [
        difference_norms(field(a), field(b), 1 / b, periodic, "spectral")
        for a, b in itertools.pairwise(cells)
    ]
    for name in ("l2", "h1", "linf"):
        order = observed_order([1 / n for n in cells], norms[0][name], norms[1][name])
        assert order == approx(2, abs=0.03)


def test_the_papers_first_rows_and_only_its_case_get_printed_values(tmp_path):
    case = COSINE | {"dt_over_h": 0.05, "t_end": 0.8}
    sweep = {"gamma": [2, 1], "cells": [64, 16, 32]}
    found = table(compute(tmp_path, case, sweep, output={"compare_with": "paper"}), "convergence")
    ours, other = found[found["gamma"] == 2], found[found["gamma"] == 1]
    assert list(ours["cells_fine"]) == [32, 64]
    assert list(ours["l2"]) == approx([3.89574e-2, 9.31325e-3], rel=1e-4)
    assert ours["l2_rate"].iloc[1] == approx(2.065, abs=1e-3)
    assert list(ours["paper_norm"]) == approx(list(ours["printed_norm"]), rel=1e-3)
    assert other["printed_norm"].isna().all() and other["l2"].notna().all()
    assert "printed_norm" not in table(compute(tmp_path, case, sweep), "convergence")


@pytest.mark.parametrize("boundary", ["no_flux", "periodic"])
def test_unequal_grid_ratios_show_second_order(tmp_path, boundary):
    case = COSINE | {"dt": 0.002, "boundary": boundary}
    found = table(compute(tmp_path, case, {"cells": [48, 64, 112]}, output=PLAIN), "convergence")
    assert list(found.loc[1, RATES]) == approx([2, 2, 2], abs=0.1)
    assert np.isnan(found.loc[1, "paper_norm_rate"])


def test_second_order_in_3d(tmp_path):
    initial = {"kind": "expression", "formula": "0.5*cos(pi*x/Lx)*cos(pi*y/Ly)*sin(2*pi*z/Lz)"}
    case = COSINE | {"length": [1.6, 0.8, 1.6], "dt": 0.001, "t_end": 0.004, "initial": initial}
    case["boundary"] = ["no_flux", "no_flux", "periodic"]
    found = table(compute(tmp_path, case, {"cells": [16, 24, 40]}, output=PLAIN), "convergence")
    assert found.loc[1, "l2_rate"] == approx(2, abs=0.1)


def test_orders_in_time_and_errors_against_a_far_finer_run(tmp_path):
    case = COSINE | {"start": "first_order"}
    sweep = {"scheme": ["first_order", "second_order"], "dt": [4e-4, 2.5e-4, 1e-4]}
    results = compute(tmp_path, case, sweep, output=PLAIN)
    assert list(table(results, "convergence")["l2_rate"].dropna()) == approx([1, 2], abs=0.1)
    claimed = table(results, "error_cost")["l2_error"]
    fields = [results.open(run)["phi"][-1].values for run in results.study.runs]
    finer = compute(tmp_path, case | {"dt": 1e-5}, output=PLAIN)
    exact = finer.open(finer.study.runs[0])["phi"][-1].values
    assert list(claimed) == approx([0.2 * np.linalg.norm(f - exact) for f in fields], rel=0.1)
    assert not (results.folder / "convergence.csv").exists()


@pytest.mark.parametrize("step", ["dt", "dt_over_h"])
def test_grid_and_step_are_refined_apart_and_noise_has_no_rate_in_space(tmp_path, step):
    case = {key: value for key, value in NOISE.items() if key != "dt"}
    sweep = {"cells": [8, 16, 32], step: [0.01, 0.005, 0.0025]}
    results = compute(tmp_path, case, sweep, output=PLAIN)
    found = table(results, "convergence")
    space, time = found[found["refined"] == "cells"], found[found["refined"] == step]
    assert len(space) == len(time) == 6
    assert space[["l2", *RATES, "paper_norm_rate"]].isna().all(axis=None)
    assert (time["cells_coarse"] == time["cells_fine"]).all()
    assert list(time["l2_rate"].notna()) == [False, True] * 3
    for suffix in ("csv", "md", "tex", "html"):
        assert "drawn afresh" in (results.folder / f"convergence.{suffix}").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "steps", "reason"),
    [
        ({"adaptive": {"tolerance": 1e-3}}, [0.004, 0.002, 0.001], "only the first step"),
        ({"initial": {"kind": "expression", "formula": "0.3"}}, [0.04, 0.02, 0.01], "tolerance"),
        ({}, [0.01], "only one value"),
    ],
)
def test_meaningless_rates_are_explained_not_printed(tmp_path, change, steps, reason):
    results = compute(tmp_path, COSINE | change, {"dt": steps}, output=PLAIN)
    assert table(results, "convergence")[RATES].isna().all(axis=None)
    assert reason in (results.folder / "convergence.md").read_text("utf-8")
