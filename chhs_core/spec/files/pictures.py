"""Pictures and stacks of them, as brightness, upright as people see them."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from chhs_core.spec.errors import InputError
from chhs_core.spec.files.labelled import Raster, Request

_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "GIF", "WEBP")
_WHITE = {"uint8": 255, "uint16": 65535, "bool": 1}

_Plane = tuple[np.ndarray, bool]  # the values, and whether the least is shown as white


def is_picture(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a picture."""
    return (
        head.startswith((b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a", *_TIFF))
        or (head[:2], head[6:10]) == (b"BM", bytes(4))
        or (head[:4], head[8:12]) == (b"RIFF", b"WEBP")
    )


def read_pictures(files: Sequence[Path | IO[bytes]], request: Request) -> Raster:
    """One picture, or in 3D a plane per picture or page, from the lowest z."""
    if request.time is not None or request.variable is not None:
        raise InputError(f"{request.name} is a picture. Remove 'time' and 'variable'.")
    planes: list[np.ndarray] = []
    for file in files:
        for plane, negative in _pages(file, len(files), request):
            if negative and plane.dtype.name in _WHITE:
                plane, negative = ~plane, False
            if planes and (plane.shape, plane.dtype) != (planes[0].shape, planes[0].dtype):
                raise InputError(
                    f"Picture {len(planes) + 1} of {request.name} has shape {plane.shape} and "
                    f"{plane.dtype} values, but the first has {planes[0].shape} and "
                    f"{planes[0].dtype}. Save them all alike."
                )
            planes.append(plane[::-1])  # a picture's first row is its top
    values = np.stack(planes) if len(planes) > 1 else planes[0]
    request.admit_size(values.shape)
    return Raster(values, picture=True, white=_WHITE.get(values.dtype.name), negative=negative)


def _pages(file: Path | IO[bytes], files: int, request: Request) -> Iterator[_Plane]:
    from PIL import Image, ImageOps, UnidentifiedImageError

    def admit(pages: int, *shape: int) -> None:
        shape = (pages * files, *shape) if pages * files > 1 else shape
        request.admit_axes(shape)
        request.admit(shape)

    image: Any
    name = str(file) if isinstance(file, Path) else request.name
    with ExitStack() as stack:
        stream = stack.enter_context(file.open("rb")) if isinstance(file, Path) else file
        tiff = stack.enter_context(_tiff(stream, name)) if stream.read(4) in _TIFF else None
        try:
            with warnings.catch_warnings(action="ignore"):  # the size is checked below
                image = stack.enter_context(Image.open(stream, formats=_FORMATS))
        except Image.DecompressionBombError as error:
            raise InputError(f"{name} is too large ({error}) Save a coarser copy.") from None
        except UnidentifiedImageError:
            if tiff is None:
                raise InputError(f"{name} is damaged, or is no picture. Save it as PNG.") from None
            image = None
        if tiff is None:
            # A camera's JPEG may hold previews after the photograph.
            indices = [*range(1 if image.format == "MPO" else getattr(image, "n_frames", 1))]
        else:
            indices = _without_thumbnails(tiff.pages)
            page = tiff.pages[indices[0]]
            count = _imagej_planes(tiff, name)
            if count > len(tiff.pages):  # ImageJ lists only the first plane of a large stack
                admit(count, page.imagelength, page.imagewidth)
                planes = tiff.series[0].asarray().reshape(count, *page.shape)
                yield from (_from_tifffile(plane, page) for plane in planes)
                return
            # Pillow knows more kinds of compression, but no float64.
            if image is None:
                for page in (tiff.pages[index] for index in indices):
                    admit(len(indices), page.imagelength, page.imagewidth)
                    yield _from_tifffile(page.asarray(), page)
                return
        for index in indices:
            image.seek(index)
            admit(len(indices), image.height, image.width)
            with warnings.catch_warnings(action="ignore"):
                ImageOps.exif_transpose(image, in_place=True)
            plane = _brightness(image, name)
            if tiff is None or (page := tiff.pages[index]).bitspersample <= 8:
                yield plane, False
            else:  # Pillow turns a negative round only up to 8 bits, and reads uint32 as signed
                yield plane.view("u4") if page.dtype == "u4" else plane, page.photometric == 0


def _tiff(stream: IO[bytes], name: str) -> Any:
    import tifffile

    stream.seek(0)
    try:
        return tifffile.TiffFile(stream)
    except tifffile.TiffFileError:
        raise InputError(f"{name} is damaged, or is no picture. Save it as PNG.") from None


def _without_thumbnails(pages: Any) -> list[int]:
    """Not every program marks its thumbnail, which is then a small first or last page."""
    indices = [i for i, page in enumerate(pages) if not (page.is_reduced or page.is_mask)]
    widths = {i: pages[i].imagewidth for i in indices or range(len(pages))}
    small = [i for i, width in widths.items() if 2 * width <= max(widths.values())]
    return [i for i in widths if small != [i] or 0 < i < len(pages) - 1]


def _imagej_planes(tiff: Any, name: str) -> int:
    stated = tiff.imagej_metadata or {}
    axes = [
        f"{n} {axis}" for axis in ("channels", "slices", "frames") if (n := stated.get(axis, 1)) > 1
    ]
    if len(axes) > 1 and tiff.pages[0].samplesperpixel == 1:
        raise InputError(f"{name} has {' and '.join(axes)}. Save one stack of slices.")
    return int(stated.get("images", 1))


def _from_tifffile(plane: np.ndarray, page: Any) -> _Plane:
    from PIL import Image

    if page.photometric == 3:
        plane = (page.colormap.T >> 8).astype("u1")[plane]
    if plane.ndim == 3:
        plane = _brightness(Image.fromarray(plane), "the picture")
    return plane, page.photometric == 0


def _brightness(image: Any, name: str) -> np.ndarray:
    from PIL import Image

    if image.mode == "F" or image.mode.startswith("I"):
        return np.asarray(image)
    if image.has_transparency_data:
        drawn = image.convert("RGBA")
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), drawn).convert("L")
        least, most = drawn.getchannel("A").getextrema()
        if least < most and image.getextrema() == (255, 255):
            raise InputError(
                f"{name} is drawn in white on a transparent ground, which counts as white too, "
                "so every value is 255. Draw it in black, or save it on a black ground."
            )
    if image.mode not in ("1", "L", "P", "RGB"):
        image = image.convert("RGB")
    return np.asarray(image if image.mode == "L" else image.convert("L"))
