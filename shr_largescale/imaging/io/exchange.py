"""The Data Exchange format of synchrotron scans (github.com/data-exchange/dxfile)."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from .angles import in_radians
from .hdf5 import Dataset, angles_of, holds, length_of, moves, numbers, stack_of, text, units_of
from .stacks import Array, Content, Stack

_Stack = Dataset  # the name in scans that release 0.2.0 pickled

_ROTATION, _INSTRUMENT = "/process/acquisition/rotation", "/measurement/instrument"
_FRAMES = {"flat": "data_white", "dark": "data_dark"}


def groups_in(file: Any) -> list[str]:
    return [f"/{name}" for name in file if re.fullmatch(r"exchange(_?\d+)?", name)]


def read_exchange(path: Path, file: Any) -> Content:
    names = groups_in(file)
    if len(names) > 1 and "/exchange" not in names:
        raise ValueError(f"it holds several scans, {names}. Give one to Scan.from_counts.")
    group = min(names, default="/exchange")
    if not holds(file, f"{group}/data"):
        raise ValueError(
            f"it has no {group}/data and no image_key, so it is neither a Data Exchange nor an "
            f"NXtomo scan. Its top level holds {list(file)}. For another layout, give the datasets "
            "to Scan.from_counts."
        )
    data, order, axis = _stack(path, file, f"{group}/data")
    if len(data.shape) != 3:
        raise ValueError(f"{group}/data has shape {data.shape}, where three axes are needed.")
    flats, darks = (_frames(path, file, group, kind, data.shape[1:]) for kind in _FRAMES)
    angles = _angles(path, file, group, axis, order[0], data.shape[0])
    size = _pixel_size(file)
    return Content(
        data,
        angles,
        flats,
        darks,
        size,
        usual_angles=True,
        pixel_height=length_of(file, f"{_INSTRUMENT}/detector/actual_pixel_size_y", "m"),
        unused=_unused(file, group, size),
    )


def _unused(file: Any, group: str, pixel_size: float | None) -> list[str]:
    """Name the shifts of the views, and the sample's moves, that the file lists."""
    shifts = [f"{group}/data_shift_{axis}" for axis in "xy"]
    shifts += [f"/process/acquisition/sample_image_shift_{axis}" for axis in "xy"]
    names = [name for name in shifts if holds(file, name) and numbers(file, name).any()]
    # The sample leaves the beam for the flats. The frames of the type 0 are the projections.
    kinds = "/process/acquisition/image_type"
    views = numbers(file, kinds) == 0 if holds(file, kinds) else ...
    positions = [f"/process/acquisition/sample_position_{axis}" for axis in "xyz"]
    names += [name for name in positions if moves(file, name, pixel_size, views)]
    return [f"shifts in {name.rpartition('/')[2]}" for name in names]


def _stack(path: Path, file: Any, name: str) -> tuple[Stack, tuple[int, ...], str]:
    """Return a stack of frames, the dataset's axes in its order, and the name of the first."""
    dataset = file[name]
    axes = re.findall(r"\w+", text(dataset, "axes")) or ["theta", "y", "x"][-dataset.ndim :]
    others = [axis for axis in axes if axis not in ("y", "x")]
    is_sound = (
        len(axes) == dataset.ndim and len(others) < 2 and axes.count("x") == axes.count("y") == 1
    )
    if not is_sound and dataset.dtype.kind in "iuf":
        raise ValueError(
            f"{name} has shape {dataset.shape} and the axes {':'.join(axes)}, where an angle, y "
            "and x are needed, in any order."
        )
    order = tuple(axes.index(axis) for axis in (*others, "y", "x") if axis in axes)
    return stack_of(path, file, name, order), order, "".join(others)


def _frames(path: Path, file: Any, group: str, kind: str, detector: tuple[int, ...]) -> Any:
    """Return the flats or the darks, or the number for which one frame of zeros stands."""
    name, frames = f"{group}/{_FRAMES[kind]}", None
    if holds(file, name):
        frames = _stack(path, file, name)[0]
        if frames.shape[-2:] != detector:
            raise ValueError(
                f"{name} has frames of shape {frames.shape[-2:]}, but those of {group}/data have "
                f"shape {detector}."
            )
        rows = slice(None, None, 1 + detector[0] // 64)
        if (
            frames.shape[:-2] not in ((), (1,))
            or frames[(slice(None), rows, slice(None))[-len(frames.shape) :]].any()
        ):
            return frames
    for parent in (f"/process/acquisition/{kind}_fields", f"{_INSTRUMENT}/detector"):
        if holds(file, value := f"{parent}/{kind}_field_value"):
            return float(numbers(file, value)[0]) or None
    return None


def _angles(path: Path, file: Any, group: str, axis: str, place: int, count: int) -> Array | None:
    for name in (f"{group}/{axis}", f"{group}/theta", "/process/acquisition/image_theta"):
        if holds(file, name) and (name.startswith(group) or file[name].size == count):
            return angles_of(path, file, name)
    for scale in file[f"{group}/data"].dims[place].values():
        return angles_of(path, scale.file, scale.name)
    if holds(file, "/process/acquisition/image_theta"):
        theta, kinds = (f"/process/acquisition/image_{name}" for name in ("theta", "type"))
        # It lists every frame that was taken. Those of the type 0 are the projections.
        chosen = numbers(file, kinds) == 0 if holds(file, kinds) else ...
        return angles_of(path, file, theta)[chosen]
    for prefix in ("rotation_", ""):
        start, step = (f"{_ROTATION}/{prefix}{name}" for name in ("start", "step"))
        if holds(file, start) and holds(file, step):
            theta = numbers(file, start)[0] + numbers(file, step)[0] * np.arange(count)
            return in_radians(theta, units_of(file[step]), f"{step} of {path}")
    return None


def _pixel_size(file: Any) -> float | None:
    """Return the size at the sample. TomoScan writes it as the objective's resolution."""
    names = (
        "detector/actual_pixel_size_x",
        "objective/resolution",
        "detection_system/objective/resolution",
    )
    sizes = (
        length_of(file, f"{_INSTRUMENT}/{name}", "um" if "resolution" in name else "m")
        for name in names
    )
    return next(filter(None, sizes), None)
