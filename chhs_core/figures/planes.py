"""One plane of a snapshot, read without the rest and drawn with its flow."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from chhs_core.spec.cases.case import Case

# More pixels than any panel has.
_MOST_PIXELS = 1024
_ARROWS = 18
# A plane more elongated than this is stretched across, or it would be a hairline.
_THINNEST = 12


def sides(case: Case, plane: str = "xy") -> tuple[float, float]:
    """The width and height of a plane."""
    return case.length["xyz".index(plane[0])], case.length["xyz".index(plane[1])]


def aspect(case: Case, plane: str = "xy") -> float:
    """The height of a plane's panel over its width."""
    width, height = sides(case, plane)
    return float(np.clip(height / width, 1 / _THINNEST, _THINNEST))


def _cut(field: xr.DataArray, index: int, plane: str) -> np.ndarray:
    middle = {dim: field.sizes[dim] // 2 for dim in field.dims[1:] if str(dim)[0] not in plane}
    return field.isel({"time": index, **middle}).values


def read_plane(run: xr.Dataset, index: int, flow: bool, plane: str = "xy") -> dict[str, np.ndarray]:
    """φ on a mid-plane and, with ``flow``, arrows (x, y, u, v) that average blocks of cells."""
    phi = _cut(run["phi"], index, plane)
    rows, columns = (math.ceil(n / _MOST_PIXELS) for n in phi.shape)
    data = {"phi": phi[::rows, ::columns].astype(np.float32)}
    if flow:
        u, v = (_cut(run[f"u_{axis}"], index, plane) for axis in plane)
        x, y = np.meshgrid(run[plane[0]].values, run[plane[1]].values)
        centred = np.stack([x, y, (u[:, 1:] + u[:, :-1]) / 2, (v[1:] + v[:-1]) / 2])
        block = max(1, round(math.sqrt(phi.size) / _ARROWS))
        for axis, n in enumerate(phi.shape, start=1):
            parts = np.array_split(centred, max(1, n // block), axis)
            centred = np.stack([part.mean(axis) for part in parts], axis)
        data["arrows"] = centred
    return data


def draw_plane(ax: Axes, case: Case, data: dict[str, np.ndarray], plane: str = "xy") -> AxesImage:
    """Draw what ``read_plane`` read. The longest arrow fills its block, and its speed is noted."""
    width, height = sides(case, plane)
    extent = (0, width, 0, height)
    image = ax.imshow(data["phi"], origin="lower", extent=extent, vmin=-1, vmax=1)
    image.set(interpolation="bilinear" if max(data["phi"].shape) < 256 else "auto")
    ax.set_aspect(aspect(case, plane) * width / height)
    ax.set_xticks([0, width], ["0", f"{width:.4g}"])
    ax.set_yticks([0, height], ["0", f"{height:.4g}"])
    ax.tick_params(length=0)
    ax.grid(False)
    if "arrows" in data and (fastest := np.hypot(*data["arrows"][2:]).max()) > 0:
        spacing = width / data["arrows"].shape[2]
        scaling = {"scale": fastest / (1.5 * spacing), "width": 0.09 * spacing, "minlength": 0}
        ax.quiver(*data["arrows"], units="x", angles="xy", pivot="middle", **scaling)
        ax.annotate(
            rf"$|\mathbf{{u}}| \leq$ {fastest:.2g}",
            (1, 0),
            (-2, 2),
            "axes fraction",
            "offset points",
            ha="right",
            va="bottom",
            size="x-small",
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1},
        )
    return image


def colour_bar(figure: Figure, image: AxesImage) -> None:
    """The scale of φ, which is the same in every panel."""
    height = figure.get_figheight()
    shrink = min(0.85, 2.5 / height)
    bar = figure.colorbar(
        image, ax=figure.axes, ticks=[-1, 0, 1], shrink=shrink, aspect=9 * height * shrink, pad=0.02
    )
    bar.ax.set_title(r"$\phi$")
