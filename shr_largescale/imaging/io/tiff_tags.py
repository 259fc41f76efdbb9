"""What a TIFF file says of its pixels: how they are to be shown, and how far apart they lie."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...exceptions import InputWarning, warn
from ...extras import require
from .stacks import Array
from .units import metres, seconds

WRITER = "shr_largescale"  # the Software tag of the files that the command writes
SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_JPEG = (6, 7)  # the kinds of compression whose decoder turns YCbCr into RGB
_CENTIMETRE = 3
# For each value of the Orientation tag: whether to reverse the rows, to reverse the columns, and
# then to swap the two.
_ORIENTATIONS = {
    2: (False, True, False),
    3: (True, True, False),
    4: (True, False, False),
    5: (False, False, True),
    6: (True, False, True),
    7: (True, True, True),
    8: (False, True, True),
}
_UPRIGHT = (False, False, False)
_SMOOTH = 1 / 16  # the mean step between the entries of a lookup table, over their range


def open_tiff(path: Path, **options: Any) -> Any:
    return require("tifffile", "imaging", "A TIFF file").TiffFile(path, **options)


def require_decoder(page: Any) -> None:
    """Refuse a page that cannot be decompressed, and name what it needs."""
    if page.compression not in require("tifffile", "imaging", "A TIFF file").TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        require("imagecodecs", "imaging", f"A TIFF file with {name} compression")
        raise ValueError(f"its compression, {name}, is not supported.")


def is_shown_as_stored(page: Any) -> bool:
    """Whether the page holds grey values that `as_shown` would not change."""
    return _photometric(page) == _BLACK_IS_ZERO and not any(_orientation(page))


def warn_if_not_inverted(page: Any, path: Path) -> None:
    if page.photometric == _WHITE_IS_ZERO and page.bitspersample > 8 and not page.parent.is_imagej:
        warn(
            f"{path} is marked MinIsWhite. Its values are used as they are stored, as Pillow does "
            "for more than 8 bits.",
            InputWarning,
        )


def as_shown(values: Array, axes: str, page: Any) -> tuple[Array, str]:
    """Return the values as a viewer shows them, in grey or RGB, and tifffile's letters for them.

    The samples of a pixel come last, under the letter S. Any opacity is the last of them.
    """
    if "S" in axes:
        values = np.moveaxis(values, axes.index("S"), -1)
        axes = axes.replace("S", "") + "S"
    kind = _photometric(page)
    if kind == _PALETTE:
        palette = page.colormap.T
        if page.bitspersample <= 8:  # Its entries should have 16 bits, but some writers give 8.
            palette = (palette >> 8 if palette.max() > 255 else palette).astype("u1")
        if "S" in axes:
            raise ValueError("it has both a palette and further samples.")
        if np.ptp(palette, axis=1).any():
            values, axes = palette[values.astype(int)], axes + "S"
        else:
            values = palette[values.astype(int), 0]
    elif kind == _CMYK and values.dtype.kind == "u":
        white = np.iinfo(values.dtype).max
        light = (white - values[..., :3]) * (1 - values[..., 3:4] / white)
        values = np.round(light).astype(values.dtype)
    elif kind in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
        if page.bitspersample < 8:
            values = values.astype("u1") * np.uint8(255 // (2**page.bitspersample - 1))
        if kind == _WHITE_IS_ZERO:
            values = values.copy()
            grey = values[..., 0] if "S" in axes else values
            np.invert(grey, out=grey)
    else:
        name = getattr(page.photometric, "name", kind)
        raise ValueError(f"its colours are {name}. Save it as grey or as RGB.")

    return upright(values, axes.index("Y"), page.tags.valueof("Orientation")), axes


def upright(values: Array, rows: int, orientation: int | None) -> Array:
    """Undo an Orientation tag of TIFF or EXIF. The columns are on the axis after ``rows``."""
    reverse_rows, reverse_columns, swap = _ORIENTATIONS.get(orientation or 1, _UPRIGHT)
    if reverse_rows:
        values = np.flip(values, rows)
    if reverse_columns:
        values = np.flip(values, rows + 1)
    if swap:
        values = values.swapaxes(rows, rows + 1)
    return values


def steps_of(file: Any, series: int = 0) -> dict[str, float]:
    """Return the metres of a pixel along X, Y and Z, and the seconds along T, where stated.

    They come from OME's or ImageJ's metadata. TIFF's own resolution is for printing, unless it is
    in centimetres.
    """
    page = file.pages[0]
    steps = _ome_steps(file.ome_metadata, series) if file.is_ome else {}
    if not any(steps.values()):
        steps = _imagej_steps(file.imagej_metadata or {}, page)
    if _orientation(page)[2]:
        steps["X"], steps["Y"] = steps["Y"], steps["X"]
    return {axis: step for axis, step in steps.items() if step}


def _ome_steps(xml: str, series: int) -> dict[str, float | None]:
    try:
        pixels = ElementTree.fromstring(xml).findall(".//{*}Pixels")[series]
    except (ElementTree.ParseError, IndexError):  # The metadata may be in another file.
        return {}
    steps = {}
    for axis in "XYZ":
        name = f"PhysicalSize{axis}"
        steps[axis] = metres(float(pixels.get(name, 0)), pixels.get(f"{name}Unit", "um"))
    interval = float(pixels.get("TimeIncrement", 0))
    steps["T"] = seconds(interval, pixels.get("TimeIncrementUnit", "s"))
    return steps


def _imagej_steps(metadata: dict[str, Any], page: Any) -> dict[str, float | None]:
    units = str(metadata.get("unit", "cm" if page.resolutionunit == _CENTIMETRE else ""))
    width, height = (1 / (pixels or np.inf) for pixels in page.resolution)
    return {
        "X": metres(width, units),
        "Y": metres(height, str(metadata.get("yunit", units))),
        "Z": metres(float(metadata.get("spacing", 0)), str(metadata.get("zunit", units))),
        "T": seconds(float(metadata.get("finterval", 0)), str(metadata.get("tunit", "s"))),
    }


def _orientation(page: Any) -> tuple[bool, bool, bool]:
    return _ORIENTATIONS.get(page.tags.valueof("Orientation"), _UPRIGHT)


def _photometric(page: Any) -> int:
    """Return how the decoded values of a page are to be taken."""
    kind = int(page.photometric)
    if kind == _YCBCR and page.compression in _JPEG:
        return _RGB
    # ImageJ stores its lookup table so. That colours the display, and the values are the data.
    if kind == _WHITE_IS_ZERO and (page.parent.is_imagej or page.bitspersample > 8):
        return _BLACK_IS_ZERO
    if kind == _PALETTE and (page.parent.is_imagej or page.parent.is_ome):
        table = page.colormap.astype(float)
        # One picture with a table that is not smooth is a photograph in indexed colour.
        is_smooth = abs(np.diff(table)).mean() <= _SMOOTH * np.ptp(table)
        if is_smooth or page.parent.pages.is_multipage:
            return _BLACK_IS_ZERO
    return kind
