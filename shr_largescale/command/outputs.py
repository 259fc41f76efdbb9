"""The format of the output, which its name picks, and what that format can hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..exceptions import InputWarning, warn
from ..extras import require
from . import photo_formats, stack_formats
from .pictures import Picture
from .stack_formats import Record

_LARGEST_JPEG = 65500  # pixels along a side


class Format(NamedTuple):
    """``most_bits`` is that of a format of whole numbers, and 0 for one of floats."""

    endings: tuple[str, ...]
    write: Callable[[Path, Picture, Record], None]
    module: str
    extra: str = "imaging"
    most_bits: int = 0
    has_opacity: bool = False


_OME_TIFF = Format((".ome.tif", ".ome.tiff"), stack_formats.write_ome_tiff, "tifffile")
_TIFF = Format((".tif", ".tiff"), stack_formats.write_imagej, "tifffile")
_JPEG = Format((".jpg", ".jpeg"), photo_formats.write_jpeg, "PIL", most_bits=8)
FOR_VOLUMES = (
    _OME_TIFF,
    _TIFF,
    Format((".h5", ".hdf5"), stack_formats.write_hdf5, "h5py"),
    Format((".zarr",), stack_formats.write_zarr, "zarr"),
    Format((".fits", ".fit", ".fts"), stack_formats.write_fits, "astropy", "fits"),
)
FOR_IMAGES = (
    *FOR_VOLUMES,
    Format((".png",), photo_formats.write_png, "PIL", most_bits=16, has_opacity=True),
    _JPEG,
)


def format_of(target: Path, formats: tuple[Format, ...]) -> Format:
    """Return the first format that fits the name. Refuse one whose library is not installed."""
    for each in formats:
        if target.name.lower().endswith(each.endings):
            require(each.module, each.extra, f"Writing {target}")
            return each
    endings = ", ".join(each.endings[0] for each in formats)
    raise ValueError(f"{target} must end in one of {endings}.")


class ImageOutput:
    """Writes a result that is like ``picture``. Making one refuses what the format cannot hold."""

    def __init__(self, target: Path, kind: Format, picture: Picture, keep_rgb: bool) -> None:
        if keep_rgb:
            kind = _as_rgb(kind, picture)
        if kind.most_bits and picture.axes not in ("YX", "YXS"):
            raise ValueError(
                f"The image is a stack with the axes {picture.axes}, which {target.suffix} cannot "
                "hold."
            )
        if kind is _JPEG and max(picture.values.shape) > _LARGEST_JPEG:
            raise ValueError(f"A JPEG file holds at most {_LARGEST_JPEG:,} pixels along a side.")
        if picture.opacity is not None and not kind.has_opacity:
            warn(f"{target} does not keep the opacity; a PNG file would.", InputWarning)
        self._kind = kind
        self._picture = picture
        self._dtype = np.dtype("u2" if kind.most_bits == 16 and picture.white > 255 else "u1")
        self._white = picture.white
        if kind.most_bits:
            self._check_range(target)

    def write(self, path: Path, light: Any, record: Record) -> None:
        """Write the result in the encoding and the units of the picture."""
        picture = self._picture
        result = replace(picture, values=picture.encoded(light))
        if self._kind.most_bits:
            result.values = self._whole(result.values, self._white)
            if picture.opacity is not None:
                result.opacity = self._whole(picture.opacity, picture.white)
        self._kind.write(path, result, record)

    def _check_range(self, target: Path) -> None:
        values = self._picture.values
        if values.dtype.kind != "u":
            self._white = max(float(np.nanmax(values)), 1e-30)
        if self._white != (top := np.iinfo(self._dtype).max):
            warn(
                f"{target} holds {self._white:g} as {top}; a TIFF file would keep the units.",
                InputWarning,
            )
        if self._dtype == np.uint16 and (values.ndim > 2 or self._picture.opacity is not None):
            require("imagecodecs", "imaging", f"Writing {target} with 16 bits")

    def _whole(self, values: Any, white: float) -> Any:
        top = np.iinfo(self._dtype).max
        return np.round(values * (top / white)).clip(0, top).astype(self._dtype)


def _as_rgb(kind: Format, picture: Picture) -> Format:
    dtype = picture.values.dtype
    if picture.axes != "YXS" or dtype.kind != "u" or dtype.itemsize > 2:
        raise ValueError(
            f"--keep-rgb is for one RGB image of 8 or 16 bits, and this one has the axes "
            f"{picture.axes} and the type {dtype}."
        )
    if kind.most_bits:  # It is RGB in any case.
        return kind
    if kind not in (_TIFF, _OME_TIFF):
        raise ValueError(f"--keep-rgb is for TIFF files, and not for {kind.endings[0]}.")
    write = partial(photo_formats.write_rgb_tiff, is_ome=kind is _OME_TIFF)
    return kind._replace(write=write, most_bits=16, has_opacity=True)
