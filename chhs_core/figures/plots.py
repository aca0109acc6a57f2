"""The user's own plots, bare, for a paper."""

from chhs_core.analysis.columns import MORPHOLOGY, flow_columns
from chhs_core.figures import canvas, energy, outcomes, patterns
from chhs_core.figures.curves import Curves
from chhs_core.figures.pages import Page
from chhs_core.figures.relevance import read_table
from chhs_core.runs.stores.collection import StudyFolder


def plot(results: StudyFolder, page: Page) -> canvas.Drawing:
    """A panel per quantity, against time, a swept key or an outcome."""
    study, curves = results.study, Curves(results, page)
    names = [*page.quantities, page.abscissa]
    if page.abscissa:
        table = read_table(results, "runs").set_index("run")
        if pattern := [name for name in names if name in MORPHOLOGY and name not in table]:
            last = read_table(results, "morphology", *pattern).drop_duplicates("run", keep="last")
            table = table.join(last.set_index("run")[pattern])
        outcomes.draw_against(curves, table)
        return curves.drawing()
    curves.against_time()
    # Of two columns with one name, the user's wins.
    homes = {"morphology": MORPHOLOGY, "flow": flow_columns(study), "measures": study.measures}
    tables = {name: table for table, columns in homes.items() for name in columns}
    for name in page.quantities:
        if name in tables:
            patterns.draw_column(curves, read_table(results, tables[name], name), name)
        else:
            energy.draw_series(curves, name)
    return curves.drawing()
