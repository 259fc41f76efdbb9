"""Reading an image or a stack: TIFF, FITS, .npy, and what Pillow opens."""

from __future__ import annotations

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import require
from ..imaging.io import tiff_tags
from ..imaging.io.tiff_series import largest_series, planes_of
from ..remedies import Message, Setting
from .pictures import SRGB, Picture

_PACKED_FITS = re.compile(r"\.(fits?|fts)\.(gz|bz2)$", re.I)
_IN_MEMORY = 2**28  # the bytes up to which a TIFF file is not unpacked to disk
_ORIENTATION = 274  # the EXIF tag
_PLANAR, _RGB = 2, 2  # values of TIFF's PlanarConfiguration and PhotometricInterpretation
_OPACITY = ((1,), (2,))  # the values of its ExtraSamples that stand for one


def read_picture(path: Path, series: int | None = None) -> Picture:
    """Open a file, whose format is told from its content. ``series`` is for TIFF."""
    with path.open("rb") as stream:
        head = stream.read(26)
    try:
        if head.startswith(tiff_tags.SIGNATURES):
            picture = _tiff(path, series)
        elif series:
            raise ValueError(f"it has no series {series}, as it is not a TIFF file.")
        elif head.startswith(b"\x93NUMPY"):
            picture = _npy(path)
        elif head.startswith(b"SIMPLE  =") or _PACKED_FITS.search(path.name):
            picture = _fits(path)
        else:
            picture = _pillow(path, head)
        _require_an_image(picture)
    except (OSError, ValueError, IndexError, TypeError, RuntimeError, struct.error) as error:
        raise ValueError(Message(f"Cannot read {path}: ", error)) from error
    picture.files.append(path)
    return picture


def _require_an_image(picture: Picture) -> None:
    values, axes = picture.values, set(picture.axes)
    is_known = axes <= set("TZCYX") or axes <= set("TZYXS")
    if not (is_known and 2 <= values.ndim == len(axes)):
        raise ValueError(f"it has the shape {values.shape} and the axes {picture.axes}.")


def _npy(path: Path) -> Picture:
    values = np.load(path, mmap_mode="r")
    is_rgb = values.ndim == 3 and values.shape[2] == 3
    return Picture(values, "YXS" if is_rgb else "TZYX"[-values.ndim :])


def _fits(path: Path) -> Picture:
    """Read the image called SCI, or else the first one, in its physical units."""
    fits = require("astropy.io.fits", "fits", "A FITS file")
    with fits.open(path) as file:
        images = [part for part in file if part.is_image and part.shape]
        if not images:
            raise ValueError("it holds no image.")
        image = next((part for part in images if part.name == "SCI"), images[0])
        values = image.data
        header = image.header.copy()
    # A radio map has axes of length 1 for its frequency and its polarisation.
    while values.ndim > 2 and len(values) == 1:
        values = values[0]
    return Picture(values, "TZYX"[-values.ndim :], info={"fits": header})


def _tiff(path: Path, number: int | None) -> Picture:
    with tiff_tags.open_tiff(path) as file:
        # A stack that was written a page at a time has a series for each.
        pages = {(each.shape, each.dtype, len(each)) for each in file.series}
        are_like_pages = len(pages) == 1 and len(file.series[0]) == 1
        is_by_page = are_like_pages and len(file.series) > 1 and not file.is_ome
        if number is None:
            number = 0 if is_by_page else largest_series(file, path, Setting("input_series"))
        elif not 0 <= number < len(file.series):
            raise ValueError(f"it has no series {number}, but 0 to {len(file.series) - 1}.")
        else:
            is_by_page = False
        series = file.series[number]
        page = series.keyframe
        tiff_tags.require_decoder(page)
        tiff_tags.warn_if_not_inverted(page, path)
        _require_whole(file, series)
        files = [other for other, _ in planes_of(series)] if file.is_ome else []
        if is_by_page:
            values, axes = file.asarray(key=slice(None)), "Z" + series.axes
        else:
            values = series.asarray(out="memmap" if series.nbytes > _IN_MEMORY else None)
            axes = series.axes
        values, axes = tiff_tags.as_shown(values, axes, page)
        picture = Picture(values, axes, tiff_tags.steps_of(file, number), files=files)
        if "S" in axes:
            _sort_samples(picture, page)
    # tifffile has these two letters for an axis that the file does not name.
    unnamed = [axis for axis in picture.axes if axis in "QI"]
    for axis, name in zip(unnamed, "TZ"[-len(unnamed) :], strict=False):
        picture.axes = picture.axes.replace(axis, name, 1)
    return picture


def _require_whole(file: Any, series: Any) -> None:
    """Of a stack that is cut short, tifffile may return the first page alone."""
    stated = (file.imagej_metadata or {}).get("images", 0)
    if series.size < stated * series.keyframe.size:
        raise ValueError("it is cut short.")


def _sort_samples(picture: Picture, page: Any) -> None:
    """Tell the samples of a pixel apart: colours, an opacity, or the channels of a microscope."""
    # Unless it is told otherwise, tifffile stores any stack of 3 or 4 planes as planar RGB(A).
    picture.is_planar = page.planarconfig == _PLANAR
    is_photograph = picture.values.dtype.kind == "u" and not picture.is_planar
    has_opacity = picture.values.shape[-1] in (2, 4) and tuple(page.extrasamples) in _OPACITY
    if is_photograph and has_opacity:
        picture.opacity = picture.values[..., -1]
        picture.values = picture.values[..., :-1]
    if picture.values.shape[-1] == 1:
        picture.values = picture.values[..., 0]
        picture.axes = picture.axes[:-1]
    elif picture.values.shape[-1] != 3:
        picture.values = np.moveaxis(picture.values, -1, -3)
        picture.axes = picture.axes[:-3] + "CYX"
    elif page.photometric == _RGB and page.iccprofile:
        picture.info["icc_profile"] = page.iccprofile


def _pillow(path: Path, head: bytes) -> Picture:
    with require("PIL.Image", "imaging", "shr").open(path) as image:
        if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
            raise ValueError("it has several frames; save them as a TIFF stack.")
        orientation = image.getexif().get(_ORIENTATION)
        is_png = image.format == "PNG"
        # Bytes 24 and 25 are the depth and the kind of colour. Pillow would keep 8 of 16 bits.
        is_deep = is_png and head[24] == 16 and head[25] != 0
        values, opacity = _deep_png(path) if is_deep else _pixels(image)
        info = dict(image.info)
        if image.mode == "CMYK":
            info.pop("icc_profile", None)
        if orientation:  # The pixels are turned below, so an output must not be turned again.
            exif = image.getexif()
            del exif[_ORIENTATION]
            info["exif"] = exif.tobytes()

    picture = Picture(tiff_tags.upright(values, 0, orientation), "YXS"[: values.ndim], info=info)
    if opacity is not None:
        picture.opacity = tiff_tags.upright(opacity, 0, orientation)
    if info.get("gamma") and "srgb" not in info:
        picture.gamma = 1 / info["gamma"]
    elif values.dtype.kind == "u":
        picture.gamma = SRGB
        picture.states_gamma = image.format in ("JPEG", "MPO") or bool(
            info.keys() & {"srgb", "icc_profile"}
        )
    return picture


def _pixels(image: Any) -> tuple[Any, Any]:
    """Return the grey or RGB values of one of Pillow's images, and its opacity or None."""
    if image.mode.startswith(("I", "F")):
        values = np.asarray(image)
        is_16_bits = image.mode.startswith("I;16") or image.format in ("PNG", "PPM")
        return values.astype("u2") if is_16_bits and values.dtype.kind != "f" else values, None
    values = np.asarray(image.convert("L" if image.mode in ("1", "L", "LA") else "RGB"))
    if not image.has_transparency_data:
        return values, None
    return values, np.asarray(image.convert("RGBA"))[..., 3]


def _deep_png(path: Path) -> tuple[Any, Any]:
    values = require("imagecodecs", "imaging", "A PNG file of 16 bits").png_decode(
        path.read_bytes()
    )
    if values.shape[-1] == 3:
        return values, None
    return values[..., :3] if values.shape[-1] == 4 else values[..., 0], values[..., -1]
