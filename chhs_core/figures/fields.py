"""Pictures of φ: the snapshot grid, slices of a box, and its interface."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from skimage import measure

from chhs_core.analysis.domains import SEPARATED
from chhs_core.analysis.morphology import spread
from chhs_core.figures import canvas, planes
from chhs_core.figures.catalog import RUNS_PER_PAGE
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies.comparisons import pictured_runs
from chhs_core.spec.studies.study import Run, Study

_MOST_COLUMNS = 6
_MOST_TIMES = 4
_MOST_SOLIDS = 4
# Matplotlib sorts and paints every triangle, so the interface is found on a thinned grid.
_SURFACE_CELLS = 64
# The direction from which Matplotlib's 3D axes are seen: elevation 30°, azimuth −60°.
_CAMERA = np.array([math.sqrt(3) / 4, -3 / 4, 1 / 2])


def _times(run: Run, most: int) -> list[int]:
    """Snapshots to show. Noise is left out, and so are early times when there are many."""
    times = run.case.snapshot_times
    if run.case.initial.kind == "random" and len(times) <= most:
        return list(range(1, len(times)))
    if len(times) <= most:
        return list(range(len(times)))
    first = 1
    if len(times) > 2 * most:
        first = min(int(np.searchsorted(times, times[-1] / 100)), len(times) - most)
    return [first + index for index in spread(len(times) - first, most)]


def _grid(rows: int, columns: int, aspect: float, titles: float) -> tuple[Figure, np.ndarray]:
    """Equal panels that fill the page's width or height; ``titles`` is the space above each."""
    side = min(0.84 / columns, 1.15 / (rows * aspect), 0.36 / math.sqrt(aspect))
    figure = canvas.blank(rows * (side * aspect + titles + 0.012) + 0.06, columns * side + 0.16)
    figure.set_layout_engine("compressed", w_pad=0.03, h_pad=0.045)
    return figure, figure.subplots(rows, columns, squeeze=False)


def _name(study: Study, run: Run, separator: str = "\n") -> str:
    return canvas.label(study, run.parameters, separator)


def _time(run: Run, index: int) -> str:
    return f"$t$ = {run.case.snapshot_times[index]:.4g}"


def snapshots(results: StudyFolder, page: int = 1) -> canvas.Drawing:
    """Times down and runs across; for one run or for many, a gallery in reading order."""
    study, pictured = results.study, pictured_runs(results.study)
    runs = pictured[(page - 1) * RUNS_PER_PAGE : page * RUNS_PER_PAGE]
    aspect = max(planes.aspect(run.case) for run in runs)
    most_columns = max(1, round(_MOST_COLUMNS * min(1, math.sqrt(aspect))))
    common = len({run.case.snapshot_times for run in runs}) == 1
    table = 1 < len(pictured) <= _MOST_COLUMNS and common
    if table:
        cells = [(run, index) for index in _times(runs[0], _MOST_TIMES) for run in runs]
        columns = len(runs)
    elif len(pictured) == 1:
        cells = [(runs[0], index) for index in _times(runs[0], 8)]
        columns = min(math.ceil(len(cells) / math.ceil(len(cells) / 4)), most_columns)
    else:
        cells = [(run, len(run.case.snapshot_times) - 1) for run in runs]
        last = len({repr([*run.parameters.values()][-1]) for run in pictured})
        columns = min(last if 3 <= last <= _MOST_COLUMNS else 5, most_columns, len(cells))
    varied = [k for k in study.axes if len({repr(run.parameters[k]) for run in pictured}) > 1]
    same_time = len({run.case.snapshot_times[index] for run, index in cells}) == 1
    same_box = len({run.case.length for run in runs}) == 1
    lines = 0 if table else len(varied) + (not same_time)
    figure, axes = _grid(math.ceil(len(cells) / columns), columns, aspect, 0.022 * lines)

    data: dict[str, Any] = {}
    for number, (ax, (run, index)) in enumerate(zip(axes.flat, cells, strict=False)):
        plane = planes.read_plane(results.open(run), index, study.output.flow)
        image = planes.draw_plane(ax, run.case, plane)
        data |= {f"{name}_{number}": values for name, values in plane.items()}
        name = canvas.label(study, {key: run.parameters[key] for key in varied}, "\n")
        if not table:
            parts = [name, "" if same_time else _time(run, index)]
            ax.set_title("\n".join(filter(None, parts)), size="small" if varied else None, pad=3)
        elif number < columns:
            ax.set_title(name)
        if table and number % columns == 0:
            ax.set_ylabel(_time(run, index), labelpad=-4)
        if same_box:
            ax.tick_params(
                labelleft=number % columns == 0, labelbottom=number + columns >= len(cells)
            )
        _tuck_ticks(ax)
    for ax in axes.flat[len(cells) :]:
        ax.remove()
    if same_time and not table:
        figure.supxlabel(_time(*cells[0]), size="medium")
    planes.colour_bar(figure, image)
    return figure, data | _index(cells)


def _tuck_ticks(ax: Axes) -> None:
    """Keep the labels at both ends inside the panel's sides, so that panels can sit close."""
    for text, side in zip(ax.get_xticklabels(), ("left", "right"), strict=False):
        text.set(ha=side)
    for text, side in zip(ax.get_yticklabels(), ("bottom", "top"), strict=False):
        text.set(va=side)


def _index(cells: list[tuple[Run, int]]) -> dict[str, np.ndarray]:
    """Which run and time each numbered array of the data file shows."""
    return {
        "run": np.array([run.id for run, _ in cells]),
        "time": np.array([run.case.snapshot_times[index] for run, index in cells]),
    }


def _solids(study: Study) -> list[Run]:
    runs = [run for run in pictured_runs(study) if len(run.case.cells) == 3]
    return [runs[index] for index in spread(len(runs), _MOST_SOLIDS)]


def slices(results: StudyFolder) -> canvas.Drawing:
    """The three mid-planes at the final time, a row per run."""
    study, runs = results.study, _solids(results.study)
    cuts = {"xy": "z", "xz": "y", "yz": "x"}
    aspect = max(planes.aspect(run.case, plane) for run in runs for plane in cuts)
    figure, axes = _grid(len(runs), 3, 0.85 * aspect, 0.05)
    data: dict[str, Any] = {}
    for number, (row, run) in enumerate(zip(axes, runs, strict=True)):
        dataset = results.open(run)
        for ax, (plane, normal) in zip(row, cuts.items(), strict=True):
            values = planes.read_plane(dataset, -1, study.output.flow, plane)
            image = planes.draw_plane(ax, run.case, values, plane)
            data |= {f"{name}_{plane}_{number}": array for name, array in values.items()}
            position = float(dataset[normal][dataset.sizes[normal] // 2])
            ax.set_title(f"${normal}$ = {position:.3g}, {_time(run, -1)}", size="small", pad=3)
            ax.set_xlabel(f"${plane[0]}$", labelpad=-8)
            name = _name(study, run) + "\n" if plane == "xy" and run.parameters else ""
            ax.set_ylabel(f"{name}${plane[1]}$", labelpad=-4)
            _tuck_ticks(ax)
    planes.colour_bar(figure, image)
    return figure, data | _index([(run, -1) for run in runs])


def _surface(triangles: np.ndarray) -> Poly3DCollection:
    """Each side has the colour of the phase that it faces, and is lit from the camera."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    facing = normals @ _CAMERA / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    colours = mpl.colormaps[mpl.rcParams["image.cmap"]](np.where(facing > 0, 0.85, 0.15))
    colours[:, :3] *= (0.5 + 0.5 * np.abs(facing))[:, None]
    return Poly3DCollection(
        triangles, facecolors=colours, antialiased=False, linewidth=0, rasterized=True
    )


def interface(results: StudyFolder) -> canvas.Drawing:
    """The surface φ = 0, a row per run and a column per time."""
    study, runs = results.study, _solids(results.study)
    columns = max(len(_times(run, 3)) for run in runs)
    figure = canvas.blank(0.35 * len(runs), columns / 3)
    data: dict[str, Any] = {}
    cells: list[tuple[Run, int]] = []
    for row, run in enumerate(runs):
        case, phi = run.case, results.open(run)["phi"]
        stride = math.ceil(math.prod(case.cells) ** (1 / 3) / _SURFACE_CELLS - 1e-9)
        stride = min(stride, min(case.cells) - 1)
        for column, index in enumerate(_times(run, 3)):
            ax: Any = figure.add_subplot(
                len(runs), columns, row * columns + column + 1, projection="3d"
            )
            field = phi[index, ::stride, ::stride, ::stride].values.T
            if field.min() < 0 < field.max() and np.abs(field).max() >= SEPARATED:
                vertices, faces, *_ = measure.marching_cubes(field, 0, allow_degenerate=False)
                vertices = (vertices * stride + 0.5) * case.h
                data |= {f"vertices_{len(cells)}": vertices, f"faces_{len(cells)}": faces}
                ax.add_collection3d(_surface(vertices[faces]))
            else:
                ax.text2D(0.5, 0.5, "no interface", transform=ax.transAxes, ha="center")
            for name, length in zip("xyz", case.length, strict=True):
                ax.set(**{f"{name}lim": (0, length)})
                axis = getattr(ax, f"{name}axis")
                axis.set_ticks([0, length], ["" if name == "y" else "0", f"{length:.4g}"])
                axis.set_label_text(f"${name}$")
                axis.labelpad = -12
            ax.tick_params(pad=-3)
            ax.set_box_aspect(case.length, zoom=0.92)
            title = ", ".join(filter(None, [_name(study, run, ", "), _time(run, index)]))
            ax.set_title(title, size="small", pad=8)
            cells.append((run, index))
    return figure, data | _index(cells)
