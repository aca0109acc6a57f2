"""The page of a study."""

import html
import re
from urllib.parse import unquote

from studies import NOISE, compute

from chhs_core.analysis.products import Product, write_products
from chhs_core.figures.catalog import figures
from chhs_core.pipeline.products import PAGE

TITLE = '<script>alert("é")</script> & </title>'


def test_the_page_opens_on_title_and_figures_and_marks_what_is_missing(tmp_path):
    keys = {"title": TITLE, "measures": {"<b>": "mean(phi < 0)"}}
    results = compute(tmp_path, NOISE, {"gamma": [0, 2.5]}, failing=[1], **keys)

    def stand_in(figure):
        def write(results, folder):
            if figure.name == "figures/energy":
                raise OSError("<no ink>")
            for file in figure.files:
                (folder / file).touch()

        return Product(figure.name, figure.files, figure.caption, write)

    drawn = figures(results.study)
    assert list(write_products(results, [*map(stand_in, drawn), PAGE])) == ["figures/energy"]
    page = (results.folder / "index.html").read_text("utf-8")
    assert "<script" not in page and "<b>" not in page and "<no ink>" not in page
    assert html.unescape(re.search("<h1>(.*)</h1>", page)[1]) == TITLE
    assert re.findall("<h2[^>]*>(.*)</h2>", page) == ["Figures", "Warnings", "Tables", "Parameters"]
    assert page.count("<img") == len(drawn) - 1
    targets = re.findall('(?:href|src)="([^"#]+)"', page)
    assert "runs.csv" in targets and all((results.folder / unquote(t)).is_file() for t in targets)
    for text in (
        "1 done, 1 failed",
        "figures/energy could not be made: &lt;no ink&gt;",
        "γ = 2.5: failed. It did not converge.",
        "γ = 0: The steps are too long",
        "<dt>gamma</dt><dd>0, 2.5</dd>",
        "<dt>epsilon</dt><dd>0.2</dd>",
        "<th>final energy</th>",
    ):
        assert text in page
