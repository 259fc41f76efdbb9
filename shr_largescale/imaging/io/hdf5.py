"""What the formats that are built on HDF5 share."""

from __future__ import annotations

import contextlib
import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...extras import require
from ...stored import Stored
from .angles import in_radians
from .stacks import MOST_VALUES, Array, Box, Stack, Unpacked, require_sane
from .units import metres

_FEW_ROWS = 4  # in a compressed chunk, for which unpacking it again for each is cheap enough


def open_file(path: Path) -> Any:
    """Without a cache, HDF5 reads only what is asked for from a chunk that is not compressed."""
    h5py = require("h5py", "imaging", "read_scan")
    with contextlib.suppress(ImportError):
        importlib.import_module("hdf5plugin")  # which registers Bitshuffle, Blosc, LZ4 and others
    # A file that is already open here must be opened with the same locking.
    for locking in (None, False, True):
        try:
            return h5py.File(path, "r", rdcc_nbytes=0, locking=locking)
        except OSError as error:
            if "locking" not in str(error) or "match" not in str(error):
                raise
    return h5py.File(path, "r", rdcc_nbytes=0, locking="best-effort")


@dataclass(frozen=True)
class Dataset(Stack):
    """A dataset with its axes put in the order (frame, y, x). The file is open only for a read.

    ``name`` is the path by which it is reached in that file, through any links.
    """

    path: Path
    name: str
    order: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: Box) -> Array:
        stored = tuple(box[self.order.index(axis)] for axis in range(len(box)))
        try:
            with open_file(self.path) as file:
                return file[self.name][stored].transpose(self.order)
        except (OSError, KeyError) as error:
            raise OSError(f"Cannot read {self.name} of {self.path}: {error}") from error


@dataclass(frozen=True)
class Reference(Stored):
    """Stands for an h5py dataset in a pickle. It reads the file when it is indexed."""

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def to(cls, array: Any) -> Reference | None:
        if not type(array).__module__.startswith("h5py."):
            return None
        return cls(os.path.abspath(array.file.filename), array.name, array.shape, array.dtype)

    def __getitem__(self, key: Any) -> Any:
        with open_file(Path(self.path)) as file:
            return file[self.name][key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)


def holds(file: Any, name: str) -> bool:
    """Whether there is a dataset with values. A link that leads nowhere is an error."""
    parent, _, last = name.rpartition("/")
    group = file.get(parent or "/")
    if hasattr(group, "keys") and last in group and group.get(last) is None:
        raise ValueError(f"{name} is a link to something that is not there.")
    return bool(getattr(file.get(name), "size", 0))


def linked_file(path: Path, name: str) -> Path | None:
    """Return the file that ``path`` refers to by this name, looking where HDF5 does."""
    if name == ".":
        return path
    places = (path.parent / name, path.parent / Path(name).name, Path(name))
    return next(filter(Path.is_file, places), None)


def stack_of(path: Path, file: Any, name: str, order: tuple[int, ...] | None = None) -> Stack:
    dataset = file[name]
    if dataset.dtype.kind not in "iuf":
        raise ValueError(f"{name} holds {dataset.dtype}, where counts are needed.")
    order = order or tuple(range(dataset.ndim))
    shape = tuple(dataset.shape[axis] for axis in order)
    require_sane(name, shape)
    stack = Dataset(path, name, order, shape, dataset.dtype)
    is_coarse = dataset.ndim > 1 and _is_coarse(name, dataset, order[-2])
    return Unpacked(stack) if is_coarse and dataset.ndim == 3 else stack


def _is_coarse(name: str, dataset: Any, row_axis: int) -> bool:
    """Whether a row cannot be read alone. Refuse what is unreadable, or would read as 0."""
    if dataset.is_virtual:
        here = Path(dataset.file.filename).absolute()
        sources = {(source.file_name, source.dset_name) for source in dataset.virtual_sources()}
        for other, inner in sources:
            if (place := linked_file(here, other)) is None:
                raise ValueError(f"{name} is virtual, and its source {other} is not there.")
            with open_file(place) as file:
                if not holds(file, inner):
                    raise ValueError(f"{name} is virtual, and {other} lacks its source {inner}.")
                _is_coarse(name, file[inner], 0)
        return True
    settings, h5z = dataset.id.get_create_plist(), require("h5py", "imaging", "read_scan").h5z
    filters = [settings.get_filter(i) for i in range(settings.get_nfilters())]
    for code, _, _, label in filters:
        if not h5z.filter_avail(code):
            require("hdf5plugin", "imaging", f"{name}, which is compressed with filter {code},")
            raise ValueError(f"{name} is compressed with the unknown filter {code}, {label!r}.")
    is_last = row_axis == dataset.ndim - 1
    return is_last or bool(filters and dataset.chunks[row_axis] > _FEW_ROWS)


def numbers(file: Any, name: str) -> Array:
    """Read a small dataset, flat."""
    if file[name].size > MOST_VALUES // 16:
        raise ValueError(f"{name} has shape {file[name].shape}, where a short list is needed.")
    return np.ravel(file[name][()]).astype(float)


def angles_of(path: Path, file: Any, name: str) -> Array:
    return in_radians(numbers(file, name), units_of(file[name]), f"{name} of {path}")


def length_of(file: Any, name: str, usual_units: str = "") -> float | None:
    """Return a length in metres, or None if it or its units are not there."""
    dataset = file.get(name)
    if not getattr(dataset, "size", 0) or dataset.dtype.kind not in "iuf":
        return None
    return metres(float(np.median(numbers(file, name))), units_of(dataset) or usual_units)


def moves(file: Any, name: str, pixel_size: float | None, frames: Any = ...) -> bool:
    """Whether a list of positions changes by over a tenth of a pixel in these frames."""
    dataset = file.get(name)
    if getattr(dataset, "size", 0) < 2 or dataset.dtype.kind not in "iuf":
        return False
    positions = numbers(file, name)
    if np.shape(frames) == positions.shape:
        positions = positions[frames]
    reach = float(np.ptp(positions))
    length = metres(reach, units_of(dataset))
    if length is None or pixel_size is None:
        return reach > 0
    return length > pixel_size / 10


def units_of(dataset: Any) -> str:
    return text(dataset, "units") or text(dataset, "unit")


def text(node: Any, attribute: str) -> str:
    """Read an attribute, which writers store as text or bytes, alone or in an array."""
    parts = np.ravel(node.attrs.get(attribute, "")).tolist()
    words = (part.decode(errors="replace") if isinstance(part, bytes) else part for part in parts)
    return ":".join(word for word in words if isinstance(word, str)).strip(" \0\r\n\t").lower()
