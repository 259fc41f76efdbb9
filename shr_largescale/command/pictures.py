"""Images as light, which is what a blur acts on, and the way back to their files' values."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..exceptions import InputWarning, warn
from ..extras import require
from ..imaging.io import tiff
from ..imaging.io.stacks import Array
from . import outputs

_SRGB = 0.0  # in the place of an exponent


@dataclass
class Picture:
    """``axes`` are tifffile's letters, with S for red, green and blue."""

    values: Any
    axes: str
    gamma: float = 1.0
    lengths: list[Any] | None = None
    opacity: Array | None = None
    info: dict[str, Any] = field(default_factory=dict)

    @property
    def white(self) -> float:
        return float(np.iinfo(self.values.dtype).max) if self.values.dtype.kind in "iu" else 1.0

    @property
    def light(self) -> Any:
        return self.decoded(self.values)

    def decoded(self, values: Any) -> Any:
        if self.gamma == 1:
            return values
        v = np.asarray(values, np.float32).clip(0) / np.float32(self.white)
        return (
            v**self.gamma
            if self.gamma
            else np.where(v <= 0.04045, v / 12.92, ((v + 0.055) / 1.055) ** 2.4)
        )

    def encoded(self, light: Array) -> Array:
        if self.gamma == 1:
            return light
        v = light.clip(0)
        v = (
            v ** (1 / self.gamma)
            if self.gamma
            else np.where(v <= 0.0031308, 12.92 * v, 1.055 * v ** (1 / 2.4) - 0.055)
        )
        return v * np.float32(self.white)

    def save(self, path: Path, name: Path, light: Array, record: dict[str, Any]) -> None:
        """Write the result in the encoding and the units of this picture."""
        values, is_png = self.encoded(light), name.suffix.lower() == ".png"
        if self.opacity is not None and not is_png:
            warn(f"{name} does not keep the opacity; a PNG file would.", InputWarning)
        if name.suffix.lower() not in outputs.PICTURES:
            return outputs.write(path, name, values, self.axes, self.lengths, record)
        dtype = np.dtype("u2" if is_png and self.white > 255 and self.axes == "YX" else "u1")
        white = (
            self.white
            if self.values.dtype.kind == "u"
            else max(float(np.nanmax(self.values)), 1e-30)
        )
        if white != (top := np.iinfo(dtype).max):
            warn(
                f"{name} holds {white:g} as {top}; a TIFF file would keep the units.", InputWarning
            )
        pixels = np.round(values * (top / white)).clip(0, top).astype(dtype)
        if is_png and self.opacity is not None:
            pixels = np.dstack([pixels, self.opacity])
        kept: dict[str, Any] = {
            key: self.info[key] for key in ("exif", "icc_profile", "dpi") if key in self.info
        }
        if is_png:
            kept["pnginfo"] = chunks = require("PIL.PngImagePlugin", "imaging", "shr").PngInfo()
            chunks.add_text("shr_largescale", json.dumps(record))
            if "gamma" in self.info:
                chunks.add(b"gAMA", round(1e5 * self.info["gamma"]).to_bytes(4))
        else:
            kept |= {"quality": 95, "subsampling": 0, "comment": json.dumps(record)}
        require("PIL.Image", "imaging", "shr").fromarray(pixels).save(path, **kept)


def read_picture(path: Path, gamma: float | None) -> Picture:
    with path.open("rb") as stream:
        head = stream.read(26)
    try:
        if head.startswith(b"\x93NUMPY"):
            values = np.load(path, mmap_mode="r")
            is_rgb = values.ndim == 3 and values.shape[2] == 3
            picture = Picture(values, "YXS" if is_rgb else "TZYX"[-values.ndim :])
        else:
            picture = _tiff(path) if head[:2] in (b"II", b"MM") else _pillow(path, head)
        if not (
            2 <= picture.values.ndim == len(set(picture.axes))
            and set(picture.axes) <= set("TZCYXS")
        ):
            raise ValueError(
                f"it has the shape {picture.values.shape} and the axes {picture.axes}."
            )
    except (OSError, ValueError, IndexError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from error
    picture.gamma = picture.gamma if gamma is None else checks.number("--gamma", gamma)
    return picture


def _tiff(path: Path) -> Picture:
    tifffile = require("tifffile", "imaging", "shr")
    with tifffile.TiffFile(path) as file:
        series, spacing = file.series[0], (file.imagej_metadata or {}).get("spacing")
        if len(file.series) > 1:
            values, axes = file.asarray(key=slice(None)), "Z" + series.axes
        else:
            values, axes = (
                series.asarray(out="memmap" if series.nbytes > 2**28 else None),
                series.axes,
            )
        size, resolution = tiff.pixel_size(path), file.pages[0].resolution[0]
    axes = axes.replace("Q", "Z").replace("I", "Z")
    axes = axes if axes.endswith("S") else axes.replace("S", "C")
    depth = spacing * size * resolution if size and spacing else None
    return Picture(values, axes, lengths=[depth, size, size] if size else None)


def _pillow(path: Path, head: bytes) -> Picture:
    with require("PIL.Image", "imaging", "shr").open(path) as image:
        info = dict(image.info)
        if image.format == "PNG" and head[24] == 16 and head[25]:
            warn(
                f"Only 8 of the 16 bits of {path} are read; a TIFF file would keep all.",
                InputWarning,
            )
        if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
            raise ValueError("it has several frames; save them as a TIFF stack.")
        if image.mode == "CMYK":
            info.pop("icc_profile", None)
        grey, opacity = image.mode in ("1", "L", "LA") or image.mode.startswith("I"), None
        if image.has_transparency_data and not image.mode.startswith("I"):
            opacity = np.asarray(image.convert("RGBA"))[..., 3]
        values = (
            np.asarray(image).astype("u2")
            if image.mode.startswith("I")
            else np.asarray(image.convert("L" if grey else "RGB"))
        )
    gamma = 1 / info["gamma"] if info.get("gamma") and "srgb" not in info else _SRGB
    return Picture(values, "YX" if grey else "YXS", gamma, None, opacity, info)
