"""A study on one page, which needs no network: figures first, then tables and parameters."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from chhs_core.analysis import captions, markup
from chhs_core.analysis.catalog import tables
from chhs_core.analysis.products import Product, failed_products
from chhs_core.figures.catalog import figures, movie
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.cases.case import resolution_warning
from chhs_core.spec.studies.labels import describe, show

_STYLE = (
    "body{max-width:72em;margin:1.5em auto;padding:0 1em;line-height:1.4}h1{margin:0}"
    "h2{border-bottom:1px solid #ccc;margin-top:1.5em}nav a{margin-right:1.2em}"
    "figure{margin:1.5em 0 2.5em;max-width:56em}img{max-width:100%;max-height:78vh}"
    "figcaption{color:#333}.wide{overflow:auto;max-height:85vh}"
    ".alert{background:#fff3d6;border-left:4px solid #c77700;padding:.4em .8em}"
    "dl{display:grid;grid-template-columns:max-content 1fr;gap:.2em 1.5em}"
    "dt{font-weight:bold}dd{margin:0;overflow-wrap:anywhere}"
)
_MOST_WARNINGS = 50


def write_page(results: StudyFolder, path: Path, cautions: Sequence[str] = ()) -> None:
    """It links to the files beside it, and marks those that could not be made."""
    study, failures = results.study, failed_products(results.folder)
    warnings = [*cautions, *_warnings(results)]
    warnings[:0] = [
        f"{name} could not be made: {why}" for name, why in failures.items() if name != "index"
    ]
    sections = {
        "Figures": list(_figures(results, figures(study))),
        "Movies": _list(_movies(results)),
        "Warnings": _list(map(escape, _first_few(warnings))),
        "Tables": list(_tables(results, tables(study))),
        "Parameters": list(_parameters(results)),
    }
    sections = {name: body for name, body in sections.items() if body}
    states = Counter(["done"] * len(results.done) + [gap.state for gap in results.gaps.values()])
    summary = "Runs: " + ", ".join(f"{count} {state}" for state, count in states.items()) + "."
    if warnings:
        plural = "s" * (len(warnings) > 1)
        summary += f' <a href="#warnings">{len(warnings)} warning{plural}</a>.'
    if results.partial:
        summary += " Unfinished runs count up to their last checkpoint."
    lines = [
        f"<h1>{escape(study.title)}</h1>",
        f'<p class="alert">{summary}</p>' if warnings else f"<p>{summary}</p>",
        "<nav>" + "".join(f'<a href="#{n.lower()}">{n}</a>' for n in sections) + "</nav>",
    ]
    for name, body in sections.items():
        lines += [f'<h2 id="{name.lower()}">{name}</h2>', *body]
    path.write_text(markup.page(study.title, lines, _STYLE), encoding="utf-8")


def _movies(results: StudyFolder) -> Iterator[str]:
    """Movies may still be rendering, so they are linked without a look at the files."""
    for run in results.done if results.study.output.movies else ():
        yield f"{_links(movie(run).files)} {escape(describe(run.parameters, symbols=True))}"


def _links(files: Iterable[str]) -> str:
    return " · ".join(f'<a href="{quote(file)}">{escape(Path(file).name)}</a>' for file in files)


def _list(items: Iterable[str]) -> list[str]:
    lines = [f"<li>{item}</li>" for item in items]
    return ["<ul>", *lines, "</ul>"] if lines else []


def _first_few(warnings: list[str]) -> list[str]:
    more = len(warnings) - _MOST_WARNINGS
    return warnings[:_MOST_WARNINGS] + [f"… and {more} more: see runs.csv."] * (more > 0)


def _missing(results: StudyFolder, product: Product) -> str:
    """A line in place of a product that is not there; empty if it is."""
    there = all((results.folder / file).is_file() for file in product.files)
    if there and product.name not in failed_products(results.folder):
        return ""
    return f'<p class="alert">{escape(product.name)} could not be made.</p>'


def _figures(results: StudyFolder, products: Sequence[Product]) -> Iterator[str]:
    # Pictures of the fields say the most at a glance.
    for product in sorted(products, key=lambda product: not product.files[-1].endswith(".npz")):
        source = quote(product.files[0])
        yield _missing(results, product) or (
            f'<figure><a href="{source}"><img src="{source}" alt="{escape(product.name)}"></a>'
            f"<figcaption>{escape(product.caption)} {_links(product.files[1:])}</figcaption>"
            "</figure>"
        )


def _tables(results: StudyFolder, products: Sequence[Product]) -> Iterator[str]:
    for product in sorted(
        products, key=lambda p: (not p.files[0].endswith(".html"), p.name != "runs")
    ):
        yield f"<h3>{escape(product.name)}</h3>"
        if missing := _missing(results, product):
            yield missing
            continue
        yield f"<p>{escape(product.caption)} {_links(product.files)}</p>"
        if product.files[0].endswith(".html"):
            text = (results.folder / product.files[0]).read_text(encoding="utf-8")
            yield f'<div class="wide">{markup.body_of(text)}</div>'


def _warnings(results: StudyFolder) -> list[str]:
    """Gaps first, then what runs.csv warns of, and grids that are too coarse."""
    told: dict[str, str] = {}
    if (path := results.folder / "runs.csv").is_file():
        rows = pd.read_csv(path, usecols=["run", "warning"], dtype=str).fillna("")
        told = dict(zip(rows["run"], rows["warning"], strict=True))
    lines = []
    for run in sorted(results.study.runs, key=lambda run: run.id not in results.gaps):
        texts = [told.get(run.id), resolution_warning(run.case)]
        if gap := results.gaps.get(run.id):
            texts[0] = f"{gap.state}. {gap.note}".strip()
        if text := " ".join(filter(None, texts)):
            lines.append(f"{describe(run.parameters, symbols=True) or run.id}: {text}")
    return lines


def _parameters(results: StudyFolder) -> Iterator[str]:
    study = results.study
    groups = {
        "Swept": captions.swept_values(study),
        "Shared by all runs": captions.shared_settings(study),
        "Measures": study.measures,
    }
    for heading, values in groups.items():
        if values:
            pairs = (f"<dt>{escape(k)}</dt><dd>{escape(show(v))}</dd>" for k, v in values.items())
            yield f"<h3>{heading}</h3><dl>{''.join(pairs)}</dl>"
    yield f"<p>Every case in full: {_links(['study.json'])}</p>"
