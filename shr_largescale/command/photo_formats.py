"""Writing one picture in whole numbers, for viewing: PNG, JPEG, or TIFF in RGB.

JPEG and TIFF are encoded in memory, as their writers can miss that the disk is full.
"""

from __future__ import annotations

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import require
from ..imaging.io.stacks import Array
from ..imaging.io.tiff_tags import WRITER
from .pictures import Picture
from .stack_formats import Record, ome_metadata

_PNG_HEAD = 33  # the bytes of the signature and of the first chunk, which gives the size and depth


def write_png(path: Path, picture: Picture, record: Record) -> None:
    chunks = require("PIL.PngImagePlugin", "imaging", "shr").PngInfo()
    chunks.add_text("shr_largescale", json.dumps(record))
    if "gamma" in picture.info:
        chunks.add(b"gAMA", round(1e5 * picture.info["gamma"]).to_bytes(4))
    if "srgb" in picture.info:
        chunks.add(b"sRGB", bytes([picture.info["srgb"]]))
    options = _kept(picture) | {"format": "PNG", "pnginfo": chunks}
    pixels = _with_opacity(picture)
    pillow = require("PIL.Image", "imaging", "shr")
    if pixels.dtype == np.uint8 or pixels.ndim == 2:
        pillow.fromarray(pixels).save(path, **options)
        return
    # Pillow cannot write colours of 16 bits, and imagecodecs writes no metadata. So the chunks
    # that Pillow puts before the pixels of a tiny image go before those of the real one.
    deep = bytes(require("imagecodecs", "imaging", "A PNG file of 16 bits").png_encode(pixels))
    tiny = io.BytesIO()
    pillow.new("RGB", (1, 1)).save(tiny, **options)
    path.write_bytes(deep[:_PNG_HEAD] + _metadata_chunks(tiny.getvalue()) + deep[_PNG_HEAD:])


def write_jpeg(path: Path, picture: Picture, record: Record) -> None:
    content = io.BytesIO()
    image = require("PIL.Image", "imaging", "shr").fromarray(picture.values)
    image.save(
        content, "JPEG", quality=95, subsampling=0, comment=json.dumps(record), **_kept(picture)
    )
    path.write_bytes(content.getvalue())


def write_rgb_tiff(path: Path, picture: Picture, record: Record, is_ome: bool) -> None:
    options: dict[str, Any] = {"metadata": None, "description": json.dumps(record)}
    if is_ome:
        options = {"metadata": ome_metadata(picture, "YXS", record)}
    if {"X", "Y"} <= picture.steps.keys():
        options["resolution"] = [0.01 / picture.steps[axis] for axis in "XY"]
        options["resolutionunit"] = "centimeter"
    content = io.BytesIO()
    require("tifffile", "imaging", "shr").imwrite(
        content,
        _with_opacity(picture),
        ome=is_ome,
        photometric="rgb",
        iccprofile=picture.info.get("icc_profile"),
        software=WRITER,
        **options,
    )
    path.write_bytes(content.getvalue())


def _kept(picture: Picture) -> dict[str, Any]:
    return {key: picture.info[key] for key in ("exif", "icc_profile", "dpi") if key in picture.info}


def _with_opacity(picture: Picture) -> Array:
    if picture.opacity is None:
        return np.ascontiguousarray(picture.values)
    return np.dstack([picture.values, picture.opacity])


def _metadata_chunks(png: bytes) -> bytes:
    """A chunk is its length, its name, its content and a checksum, and all but one take 4 bytes."""
    end = _PNG_HEAD
    while png[end + 4 : end + 8] != b"IDAT":
        end += 12 + int.from_bytes(png[end : end + 4])
    return png[_PNG_HEAD:end]
