"""The Data Exchange format of synchrotron scans (github.com/data-exchange/dxfile)."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import InputWarning, warn
from ...extras import require
from .scan import Scan


def read_exchange(path: Path) -> Scan:
    with _open(path) as file:
        group = _group(file)
        data, angle_axis = _stack(path, group, "data")
        if len(data.shape) != 3:
            raise ValueError(f"{data.name} has shape {data.shape}, where three axes are needed.")
        if not _holds(group, "data_white"):
            raise ValueError(
                f"it has no {group.name}/data_white, the frames with no object. If they are "
                "elsewhere, use Scan.from_counts."
            )
        flats = _stack(path, group, "data_white")[0]
        darks = _stack(path, group, "data_dark")[0] if _holds(group, "data_dark") else None
        for frames in (flats, darks):
            if frames and frames.shape[-2:] != data.shape[1:]:
                raise ValueError(
                    f"{frames.name} has frames of shape {frames.shape[-2:]}, but those of "
                    f"{data.name} have shape {data.shape[1:]}."
                )
        angles = _angles(path, group, angle_axis, data.shape[0])
        for name in ("data_shift_x", "data_shift_y"):
            if _holds(group, name) and np.any(group[name][()]):
                warn(f"{path} lists shifts in {name}, which are not applied.", InputWarning)
    return Scan.from_counts(data, flats, darks, angles)


@dataclass(frozen=True)
class _Stack:
    """A dataset with its axes put in the order (frame, y, x). The file is open only for a read."""

    path: Path
    name: str
    order: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        stored = tuple(box[self.order.index(axis)] for axis in range(len(box)))
        try:
            with _open(self.path) as file:
                return file[self.name][stored].transpose(self.order)
        except (OSError, KeyError) as error:
            raise OSError(f"Cannot read {self.name} of {self.path}: {error}") from error


def _open(path: Path) -> Any:
    return require("h5py", "imaging", "read_scan").File(path, "r")


def _holds(group: Any, name: str) -> bool:
    if name in group and group.get(name) is None:
        raise ValueError(f"{group.name}/{name} is a link to something that is not there.")
    return bool(getattr(group.get(name), "size", 0))


def _group(file: Any) -> Any:
    """Return the group exchange, or the only exchange_N."""
    names = [name for name in file if re.fullmatch(r"exchange(_?\d+)?", name)]
    if len(names) > 1 and "exchange" not in names:
        raise ValueError(f"it holds several scans, {names}. Give one to Scan.from_counts.")
    name = min(names, default="exchange")
    if not (hasattr(file.get(name), "keys") and _holds(file[name], "data")):
        raise ValueError(
            f"it has no /{name}/data, so it is not a Data Exchange scan. Its top level holds "
            f"{list(file)}. For another layout, give the datasets to Scan.from_counts."
        )
    return file[name]


def _stack(path: Path, group: Any, name: str) -> tuple[_Stack, str]:
    """Return a dataset as a stack of frames, and the name of the axis that counts them."""
    dataset = group[name]
    if dataset.dtype.kind not in "iuf":
        raise ValueError(f"{dataset.name} holds {dataset.dtype}, where counts are needed.")
    axes = re.findall(r"\w+", _text(dataset, "axes")) or ["theta", "y", "x"][-dataset.ndim :]
    others = [axis for axis in axes if axis not in ("y", "x")]
    if len(axes) != dataset.ndim or len(others) > 1 or not axes.count("x") == axes.count("y") == 1:
        raise ValueError(
            f"{dataset.name} has shape {dataset.shape} and the axes {':'.join(axes)}, where an "
            "angle, y and x are needed, in any order."
        )
    order = tuple(axes.index(axis) for axis in (*others, "y", "x"))
    shape = tuple(dataset.shape[axis] for axis in order)
    return _Stack(path, dataset.name, order, shape, dataset.dtype), "".join(others)


def _angles(path: Path, group: Any, axis: str, count: int) -> NDArray[np.float64]:
    name = next((name for name in (axis, "theta") if _holds(group, name)), None)
    if name is None:
        # The format says "equally spaced between 0 and 180"; its own reader includes both ends.
        return np.linspace(0, np.pi, count)
    dataset = group[name]
    theta, units = np.ravel(dataset[()]).astype(float), _text(dataset, "units")
    if len(theta) != count:
        raise ValueError(f"{dataset.name} has {len(theta)} angles for {count} projections.")
    if units in ("rad", "rads", "radian", "radians"):
        return theta
    if units not in ("", "°", "deg", "degs", "degree", "degrees"):
        raise ValueError(f"{dataset.name} has the units {units!r}, not degrees or radians.")
    if count > 1 and np.ptp(theta) <= 2.001 * np.pi:
        warn(
            f"{dataset.name} of {path} is read as degrees, but spans only {np.ptp(theta):.3g}. If "
            "it is in radians, pass angles=np.degrees(scan.angles) to reconstruct.",
            InputWarning,
        )
    return np.radians(theta)


def _text(dataset: Any, attribute: str) -> str:
    """Read an attribute, which writers store as text or bytes, alone or in an array."""
    parts = np.ravel(dataset.attrs.get(attribute, "")).tolist()
    words = (part.decode(errors="replace") if isinstance(part, bytes) else part for part in parts)
    return ":".join(word for word in words if isinstance(word, str)).strip(" \0\r\n\t").lower()
