"""NeXus files that follow NXtomo (manual.nexusformat.org), or have its image keys."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .hdf5 import angles_of, holds, length_of, moves, numbers, stack_of, text, units_of
from .stacks import Content, Selection

_PROJECTION, _FLAT, _DARK = 0, 1, 2  # Alignment views have the key −1, and invalid frames 3.
_AXIS_POSITIONS = (
    "x_rotation_axis_pixel_position",
    "y_rotation_axis_pixel_position",
    "estimated_cor_from_motor",
)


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
    size, height = (_pixel_size(file, entry, detector, axis, distance) for axis in "xy")
    flips, unused = _transformations(file, detector)
    for axis in "xyz":
        if moves(file, f"{entry}/sample/{axis}_translation", size, keys == _PROJECTION):
            unused.append(f"moves of the sample in {axis}_translation")
    for name in _AXIS_POSITIONS:
        if holds(file, f"{detector}/{name}") and numbers(file, f"{detector}/{name}").any():
            unused.append(f"{name} = {numbers(file, f'{detector}/{name}')[0]:g}")
    return Content(
        data, angles, flats, darks, size, distance, pixel_height=height, flips=flips, unused=unused
    )


def _pixel_size(
    file: Any, entry: str, detector: str, axis: str, distance: float | None
) -> float | None:
    """Return the size at the sample, along "x" or "y"."""
    if holds(file, f"{entry}/sample/x_pixel_size"):
        return length_of(file, f"{entry}/sample/{axis}_pixel_size")
    size = length_of(file, f"{detector}/{axis}_pixel_size")
    if size and distance:
        size *= distance / (distance + (length_of(file, f"{detector}/distance") or 0))
    return size


def _transformations(file: Any, detector: str) -> tuple[tuple[bool, bool], list[str]]:
    """Return whether the rows and the bins are reversed, and name the detector's other moves.

    In NeXus, x is horizontal, y is vertical and the beam runs along z. So half a turn about x
    reverses the rows, one about y reverses the bins, and one about z does both.
    """
    half_turns = dict.fromkeys("xyz", False)
    unused = []
    group = f"{detector}/transformations"
    for name in getattr(file.get(group), "keys", list)():
        node = file.get(f"{group}/{name}")
        kind = text(node, "transformation_type") if hasattr(node, "dtype") else ""
        if kind not in ("rotation", "translation"):
            continue
        values = numbers(file, f"{group}/{name}")
        vector = abs(np.ravel(node.attrs.get("vector", np.ones(3))).astype(float))
        axis = "xyz"[vector.argmax()] if np.count_nonzero(vector) == 1 else None
        if kind == "translation":
            if axis != "z" and values.any():  # One along the beam is the detector's distance.
                unused.append(f"the detector's translation {name}")
            continue
        degrees = np.degrees(values) if units_of(node).startswith("rad") else values
        if axis and np.allclose(degrees % 360, 180, atol=1e-3):
            half_turns[axis] ^= True
        elif not np.allclose((degrees + 180) % 360, 180, atol=1e-3):
            unused.append(f"the detector's rotation {name} = {degrees[0]:g}°")
    rows = half_turns["x"] ^ half_turns["z"]
    bins = half_turns["y"] ^ half_turns["z"]
    # Older files have two flags instead, and some have both forms.
    rows |= _is_set(file, f"{detector}/y_flipped")
    bins |= _is_set(file, f"{detector}/x_flipped")
    return (rows, bins), unused


def _is_set(file: Any, name: str) -> bool:
    if not holds(file, name):
        return False
    value = np.ravel(file[name][()])[0]
    if isinstance(value, bytes | str):
        return value.strip().lower() in (b"true", b"1", "true", "1")
    return bool(value)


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
