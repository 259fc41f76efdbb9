"""Zeiss's TXRM files, which are OLE containers with one stream for each image."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...extras import require
from .stacks import Array, Content, FrameByFrame, Unpacked, require_sane
from .units import metres

_TYPES = {2: "<u2", 4: "<f4"}  # by the bytes of a pixel
_CONE = 1  # the value of XrayGeometry


class Streams(FrameByFrame):
    def __init__(
        self, path: Path, names: list[str], frame: tuple[int, int], sizes: set[int]
    ) -> None:
        width = max(sizes) / (frame[0] * frame[1])
        if len(sizes) > 1 or width not in _TYPES:
            raise ValueError(
                f"{names[0]} and its like have {sorted(sizes)} bytes, for frames of {frame}."
            )
        self._path, self._names = path, names
        self.shape, self.dtype = (len(names), *frame), np.dtype(_TYPES[int(width)])

    def frames(self, numbers: range) -> Iterator[Array]:
        with _open(self._path) as file:
            for number in numbers:
                yield _values(file, self._names[number], self.dtype).reshape(self.shape[1:])


def read_txrm(path: Path) -> Content:
    with _open(path) as file:
        if not file.exists("ImageInfo/ImageWidth"):
            raise ValueError("it is an OLE file with no ImageInfo, so it is not a TXRM scan.")
        rows, bins = (
            int(_values(file, f"ImageInfo/Image{side}", "<u4")[0]) for side in ("Height", "Width")
        )
        streams = ["/".join(parts) for parts in file.listdir()]

        def stack(pattern: str) -> Unpacked | None:
            found = filter(None, (re.fullmatch(pattern + r"/Image(\d*)", name) for name in streams))
            names = [match[0] for match in sorted(found, key=lambda match: int(match[1] or 0))]
            require_sane("its stack", (len(names), rows, bins), whole_frames=True)
            return (
                Unpacked(Streams(path, names, (rows, bins), set(map(file.get_size, names))))
                if names
                else None
            )

        def length(name: str, units: str) -> float | None:
            values = _values(file, f"ImageInfo/{name}")
            return metres(float(values[0]), units) if values.size else None

        if (data := stack(r"ImageData\d+")) is None:
            raise ValueError("it holds no images.")
        # A scan that was broken off lists the angles that it had planned.
        degrees = _values(file, "ImageInfo/Angles").astype(float)[: data.shape[0]]
        distance = length("StoRADistance", "mm")
        if distance == length("DtoRADistance", "mm") == 1e-3:  # These are placeholders.
            distance = None
        flats = stack("MultiReferenceData") or stack("ReferenceData")
        size = length("PixelSize", "um")
        unused = _unused(file, size)
        beam = _values(file, "ImageInfo/XrayGeometry", "<i4")
        if distance and beam.size and beam[0] != _CONE:
            unused.append(f"a source distance for a beam that is no cone (XrayGeometry {beam[0]})")
            distance = None
    # The file's angle is the object's turn, as in CIL. Ours is the beam's, which is the opposite.
    angles = -np.radians(degrees) if degrees.size else None
    return Content(data, angles, flats, None, size, distance, unused=unused)


def _unused(file: Any, pixel_size: float | None) -> list[str]:
    unused = []
    if any(_values(file, f"Alignment/{axis}-Shifts").any() for axis in "XY"):
        unused.append("shifts of the views")
    for axis in "XYZ":
        microns = _values(file, f"ImageInfo/{axis}Position")
        if microns.size and pixel_size and 1e-6 * np.ptp(microns) > pixel_size / 2:
            unused.append(f"moves of the sample in {axis}Position")
    for name in ("CenterShift", "BeamHardening"):
        if (values := _values(file, f"ReconSettings/{name}")).any():
            unused.append(f"{name} = {values[0]:g}")
    return unused


def _open(path: Path) -> Any:
    olefile = require("olefile", "imaging", "read_scan")
    return olefile.OleFileIO(str(path))


def _values(file: Any, name: str, dtype: Any = "<f4") -> Array:
    if not file.exists(name):
        return np.zeros(0)
    content = file.openstream(name).read()
    if len(content) != file.get_size(name):
        raise OSError(f"{name} is incomplete")
    return np.frombuffer(content, dtype)
