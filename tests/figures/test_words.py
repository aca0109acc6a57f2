"""A user's words in headings and labels."""

import csv

import pytest
from drawn import draw
from pytest import approx
from studies import COSINE, compute, table

from chhs_core.analysis.products import write_products
from chhs_core.pipeline.products import products

MEASURES = {"=2+3": "mean(phi^2)", "'=2+3": "2 * mean(phi^2)", "饱和度": "min(phi)"}


@pytest.mark.filterwarnings("error:Glyph")
def test_a_measures_name_is_text_everywhere(tmp_path, capsys):
    keys = {"measures": MEASURES, "verify": "time", "output": {"morphology": False}}
    results = compute(tmp_path, COSINE | {"dt": 0.01}, **keys)
    wanted = [one for one in products(results.study) if one.name in ("figures/measures", "index")]
    assert not write_products(results, wanted)
    for path in results.folder.rglob("*.csv"):
        rows = csv.reader(path.read_text("utf-8").splitlines())
        assert not any(cell.startswith("=") for row in rows for cell in row), path
    runs, last = table(results, "runs").iloc[0], results.open(results.done[0])["phi"][-1]
    square = float((last**2).mean())
    assert list(runs[["'=2+3", "''=2+3"]]) == approx([square, 2 * square])
    assert runs["''=2+3_time_error"] == approx(2 * runs["'=2+3_time_error"])

    figure, _ = draw(results, "measures")
    labels = [ax.get_ylabel().replace("\n", "") for ax in figure.axes]
    assert labels == ["=2+3", "'=2+3", "[U+9971][U+548C][U+5EA6]"]
    assert figure.axes[0].lines[0].get_ydata()[-1] == approx(square)
    assert capsys.readouterr().err.count("fonts lack 饱 和 度") == 1
    assert "fonts lack 饱 和 度" in (results.folder / "index.html").read_text("utf-8")
