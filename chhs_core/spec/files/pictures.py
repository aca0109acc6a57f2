"""Pictures and stacks of them, as brightness, upright as people see them."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from chhs_core.spec.errors import InputError
from chhs_core.spec.files.labelled import Raster, Request

_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "GIF", "WEBP")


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
        for plane in _pages(file, len(files), request):
            if planes and (plane.shape, plane.dtype) != (planes[0].shape, planes[0].dtype):
                raise InputError(
                    f"Picture {len(planes) + 1} of {request.name} has shape {plane.shape} and "
                    f"{plane.dtype} values, but the first has {planes[0].shape} and "
                    f"{planes[0].dtype}. Save them all alike."
                )
            planes.append(plane[::-1])  # a picture's first row is its top
    values = np.stack(planes) if len(planes) > 1 else planes[0]
    white = {"uint8": 255, "uint16": 65535, "bool": 1}.get(values.dtype.name)
    return Raster(values, picture=True, white=white)


def _pages(file: Path | IO[bytes], files: int, request: Request) -> Iterator[np.ndarray]:
    from PIL import Image, ImageOps, UnidentifiedImageError

    def admit(pages: int, *shape: int) -> None:
        shape = (pages * files, *shape) if pages * files > 1 else shape
        if len(shape) != len(request.shape):
            raise request.misfit(shape)
        request.admit(shape)

    try:
        with warnings.catch_warnings(action="ignore"):  # the size is checked below
            image = Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError as error:
        raise InputError(f"{request.name} is too large ({error}) Save a coarser copy.") from None
    except UnidentifiedImageError:
        # Pillow knows no TIFF of float64, which is what NumPy's arrays become.
        import tifffile

        if not isinstance(file, Path):
            file.seek(0)
        try:
            tiff = tifffile.TiffFile(file)
        except tifffile.TiffFileError:
            name = file if isinstance(file, Path) else request.name
            raise InputError(f"{name} is damaged, or is no picture. Save it as PNG.") from None
        with tiff:
            for page in tiff.pages:
                admit(len(tiff.pages), *page.shape)
                yield page.asarray()
        return
    with image:
        # A camera's JPEG may hold previews after the photograph.
        pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        for index in range(pages):
            image.seek(index)
            admit(pages, image.height, image.width)
            yield _brightness(ImageOps.exif_transpose(image))


def _brightness(image: Any) -> np.ndarray:
    from PIL import Image

    if image.mode == "F" or image.mode.startswith("I"):
        return np.asarray(image)
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return np.asarray(image.convert("RGB").convert("L"))
