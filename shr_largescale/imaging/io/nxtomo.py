"""NeXus files that follow NXtomo (manual.nexusformat.org), or have its image keys."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .hdf5 import angles_of, holds, length_of, numbers, stack_of
from .stacks import Content, Selection

_PROJECTION, _FLAT, _DARK = 0, 1, 2  # Alignment views have the key −1, and invalid frames 3.


def detectors_in(file: Any) -> list[tuple[str, str]]:
    """Return each entry, with the group that has its image keys. Links count once."""
    found: dict[Any, tuple[str, str]] = {}
    for top in _groups(file, ""):
        for entry in (*_groups(file, top), top):
            for group in (*_groups(file, f"{entry}/instrument"), f"{entry}/data"):
                if hasattr(node := file.get(group), "keys") and "image_key" in node:
                    found.setdefault(node.get("data") or group, (entry, group))
    # Other devices may have keys too.
    cameras = [pair for data, pair in found.items() if getattr(data, "ndim", 0) == 3]
    if found and not cameras:
        broken = [f"{group}/data" for data, (_, group) in found.items() if isinstance(data, str)]
        links = f" These lead nowhere: {broken}. Keep the linked files beside it." if broken else ""
        raise ValueError(f"it has image keys, but no stack of frames.{links}")
    return cameras


def read_nxtomo(path: Path, file: Any, detectors: list[tuple[str, str]]) -> Content:
    if len(detectors) > 1:
        raise ValueError(
            f"it holds several scans, {[group for _, group in detectors]}. Link one into a file of "
            "its own, or give it to Scan.from_counts."
        )
    ((entry, detector),) = detectors
    stack = stack_of(path, file, f"{detector}/data")
    # ESRF's image_key gives alignment views the key of a projection.
    name = f"{detector}/image_key" + "_control" * holds(file, f"{detector}/image_key_control")
    keys = numbers(file, name) if holds(file, name) else np.zeros(0)
    if len(keys) != stack.shape[0] or not (keys == _PROJECTION).any():
        raise ValueError(
            f"{name} has {len(keys)} keys for {stack.shape[0]} frames, and "
            f"{np.sum(keys == _PROJECTION)} of them mark projections."
        )
    data, flats, darks = (
        Selection(stack, np.flatnonzero(keys == key)) if (keys == key).any() else None
        for key in (_PROJECTION, _FLAT, _DARK)
    )
    angles = None
    if source := next(_angle_names(file, entry, f"{detector}/data"), None):
        angles = angles_of(path, file, source)
        angles = angles[keys == _PROJECTION] if len(angles) == len(keys) else angles

    distance = length_of(file, f"{entry}/instrument/source/distance")
    size = length_of(file, f"{entry}/sample/x_pixel_size")
    if not size and (size := length_of(file, f"{detector}/x_pixel_size")) and distance:
        size *= distance / (distance + (length_of(file, f"{detector}/distance") or 0))
    return Content(data, angles, flats, darks, size, distance)


def _groups(file: Any, parent: str) -> list[str]:
    node = file.get(parent or "/")
    return [
        f"{parent}/{name}"
        for name in getattr(node, "keys", list)()
        if hasattr(node.get(name), "keys")
    ]


def _angle_names(file: Any, entry: str, data: str) -> Iterator[str]:
    """Yield the standard's place, and then the one rotation that is stored beside the frames."""
    for name in (f"{entry}/sample/rotation_angle", f"{entry}/data/rotation_angle"):
        if holds(file, name):
            yield name
    for group in _groups(file, entry):
        if file[group].get("data") == file[data]:
            names = [
                f"{group}/{name}" for name in file[group] if re.search("theta|rot|angle", name)
            ]
            names = [
                name
                for name in names
                if getattr(file.get(name), "shape", 0) == file[data].shape[:1]
            ]
            measured = [name for name in names if not name.endswith("_set")] or names
            yield from measured if len(measured) == 1 else []
