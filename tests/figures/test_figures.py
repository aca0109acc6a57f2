"""Figures show the runs' own numbers, stay inside their page, and can be rebuilt."""

import imageio_ffmpeg
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pytest import approx
from studies import COSINE, NOISE, compute, declare, table, write_figures

from chhs_core.figures import canvas, energy, fields, planes
from chhs_core.figures.catalog import movie
from chhs_core.pipeline.products import product_files, write_stage

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning:matplotlib")
PLAIN = {"morphology": False}


def built(results):
    write_figures(results)
    files = (results.folder / "figures").iterdir()
    return {f"figures/{path.name}": path.read_bytes() for path in files}


def assert_fits(figure):
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert min(box.x0, box.y0) > -0.01
    assert box.x1 < figure.get_figwidth() + 0.01 and box.y1 < figure.get_figheight() + 0.01


def test_every_promised_file_is_written_and_rebuilt_byte_for_byte(tmp_path):
    case = COSINE | {"boundary": ["periodic", "no_flux"], "snapshots": [0.02]}
    sweep = {"cells": [16, 24], "dt": [0.02, 0.01]}
    results = compute(tmp_path, case, sweep, output={"flow": True, "fit_window": [0, 1]})
    first = built(results)
    assert set(first) == {p for p in product_files(results.study) if p.startswith("figures/")}
    assert built(results) == first
    assert b"/Type3" not in first["figures/energy.pdf"]


def test_uniform_fields_give_empty_panels_and_users_files_stay(tmp_path):
    case = COSINE | {"initial": {"kind": "expression", "formula": "0"}, "snapshots": [0.02]}
    results = compute(tmp_path, case, {"dt": [0.02, 0.01]}, output={"fit_window": [0, 1]})
    (results.folder / "figures").mkdir()
    mine = ("pfhub.png", "snapshots-7.npz", "energy-mine.pdf", "pfhub.svg")
    for name in mine:
        (results.folder / "figures" / name).touch()
    extra = set(built(results)) - set(product_files(results.study))
    assert extra == {f"figures/{name}" for name in mine}


def test_the_snapshot_grid_has_times_down_and_runs_across(tmp_path):
    case = NOISE | {"length": [3.2, 2.4], "t_end": 0.08, "snapshots": {"every": 0.02}}
    results = compute(tmp_path, case, {"gamma": [0, 2, 4]}, output=PLAIN)
    with canvas.styled(results.study):
        figure, data = fields.snapshots(results)
        assert_fits(figure)
    assert figure.axes[0].get_gridspec().get_geometry() == (4, 3)
    assert list(data["time"][::3]) == approx([0.02, 0.04, 0.06, 0.08])
    expected = results.open(results.study.runs[1])["phi"][3].values
    np.testing.assert_allclose(figure.axes[7].images[0].get_array(), expected, atol=1e-6)
    np.testing.assert_allclose(data["phi_7"], expected, atol=1e-6)


def test_round_off_in_the_mass_reads_as_a_flat_line(tmp_path):
    results = compute(tmp_path, NOISE | {"t_end": 0.4}, output=PLAIN)
    with canvas.styled(results.study):
        panel = energy.energy_mass(results)[0].axes[2]
    assert 0 < np.ptp(panel.lines[0].get_ydata()) < 0.2 * np.ptp(panel.get_ylim())


def test_slices_arrows_and_interface_of_an_asymmetric_box(tmp_path):
    centre = [0.8, 0.7, 0.5]
    initial = {"kind": "drops", "centers": [centre], "radii": [0.35]}
    case = COSINE | {"length": [2, 1.6, 1.2], "cells": 20, "epsilon": 0.1, "initial": initial}
    results = compute(tmp_path, case | {"dt": 0.001, "t_end": 0.002}, output={"flow": True})
    run = results.open(results.study.runs[0])
    with canvas.styled(results.study):
        (sliced, data), (solid, surface) = fields.slices(results), fields.interface(results)
        assert_fits(sliced)
        solid.draw_without_rendering()
    np.testing.assert_allclose(data["phi_xz_0"], run["phi"][-1, :, 8], atol=1e-6)
    y, z, u_y, u_z = planes.read_plane(run, -1, True, "yz")["arrows"][:, 3, 5]
    assert (y, z) == approx((0.55, 0.35))
    assert u_y == approx(float(run["u_y"][-1, 3, 5:7, 10].mean()))
    assert u_z == approx(float(run["u_z"][-1, 3:5, 5, 10].mean()))
    assert np.linalg.norm(surface["vertices_0"] - centre, axis=1) == approx(0.35, abs=0.01)
    # From outside, a drop of φ = 1 shows the side that faces φ = −1, which is blue.
    red, _, blue, _ = solid.axes[0].collections[0].get_facecolor()[-1]
    assert blue > red


def test_many_runs_stay_legible(tmp_path):
    sweep = {"gamma": list(range(8)), "epsilon": [0.4 + n / 100 for n in range(5)]}
    results = compute(tmp_path, NOISE | {"cells": 8}, sweep, output=PLAIN)
    assert "figures/snapshots-2.png" in product_files(results.study)
    with canvas.styled(results.study):
        curves, small = energy.energy(results)[0], energy.energy_panels(results)[0]
        (mapped, _), (page, shown) = energy.final_energy(results), fields.snapshots(results, 2)
        for figure in (curves, small, mapped, page):
            assert_fits(figure)
    assert not curves.legends and curves.axes[-1].get_ylabel() == r"$\gamma$"
    assert [len(ax.lines) for ax in small.axes[:5]] == [8] * 5
    assert list(shown["run"]) == [run.id for run in results.study.runs[30:]]
    expected = table(results, "runs").pivot(index="epsilon", columns="gamma", values="final_energy")
    np.testing.assert_allclose(mapped.axes[0].collections[0].get_array(), expected)


def test_a_users_style_and_the_band_over_seeds(tmp_path):
    style = "figure.facecolor: ff0000\nsavefig.facecolor: auto\nfigure.figsize: 5, 4\n"
    (tmp_path / "my style.mplstyle").write_text(style)
    output = PLAIN | {"style": "my style.mplstyle"}
    results = compute(tmp_path, NOISE, {"initial.seed": [0, 1, 2]}, output=output)
    with canvas.styled(results.study):
        canvas.save(energy.energy(results), results.folder, "energy")
    image = Image.open(results.folder / "figures/energy.png")
    assert image.width == 1000 and image.getpixel((0, 0))[:3] == (255, 0, 0)
    last = pd.read_csv(results.folder / "figures/energy.csv").query("quantity == 'energy'").iloc[-1]
    finals = table(results, "runs")["final_energy"]
    assert (last["y"], last["y_high"] - last["y"]) == approx(
        (finals.mean(), 4.30265 * finals.sem())
    )


def test_a_users_text_is_not_read_as_mathematics(tmp_path):
    names = [r"a$^^$.npy", "b" * 40 + ".npy"]
    for number, name in enumerate(names):
        np.save(tmp_path / name, np.full((16, 16), number / 10))
    study = declare(tmp_path, NOISE | {"initial": {"kind": "file"}}, {"initial.path": names})
    labels = [canvas.label(study, run.parameters) for run in study.runs]
    assert labels == [r"path = a\$^^\$.npy", "path = no. 2"]
    with canvas.styled(study):
        figure = canvas.blank(0.2)
        figure.suptitle(rf"$\gamma$, {labels[0]}")
        assert_fits(figure)


def test_a_movie_has_a_frame_per_snapshot_and_the_same_bytes_again(tmp_path):
    case = NOISE | {"length": [3.2, 1.4], "t_end": 0.06, "snapshots": {"every": 0.02}}
    results = compute(tmp_path, case, output={"movies": True, "flow": True})
    run = results.study.runs[0]
    path = results.folder / movie(run).files[0]
    assert write_stage(results, "movie", run.id) == {}
    first = path.read_bytes()
    _, *frames = imageio_ffmpeg.read_frames(str(path))
    assert len(frames) == len(set(frames)) == 4
    assert write_stage(results, "movie", run.id) == {}
    assert path.read_bytes() == first
