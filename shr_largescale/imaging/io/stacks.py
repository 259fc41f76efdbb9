"""Stacks of frames that stay on disk, and what each format makes of a file."""

from __future__ import annotations

import abc
import math
import shutil
import tempfile
import threading
import weakref
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import InputWarning, warn

Array = NDArray[Any]
Box = tuple[slice, ...]

# No scanner comes near these, but a damaged header may.
MOST_VALUES, _MOST_BINS, _MOST_ROWS = 2**28, 2**16, 2**24
_BLOCK = 2**26  # the bytes that are held while a stack is copied


@dataclass
class Content:
    """What a file holds, with None for what it lacks. Lengths are in metres."""

    data: Any
    angles: Array | None = None
    flats: Any = None
    darks: Any = None
    pixel_size: float | None = None
    """At the rotation axis."""
    source_distance: float | None = None
    is_logged: bool = False
    """Whether the format says that the data are line integrals."""
    is_divergent: bool = False
    """Whether the format says that the beam is a fan or a cone, however far its source is."""
    usual_angles: bool = False
    """Whether the format says that absent angles run from 0° to 180°."""
    may_be_turned: bool = False
    """Whether the rotation axis may run along the rows of a frame."""
    pixel_height: float | None = None
    """The distance between rows, measured where ``pixel_size`` is."""
    flips: tuple[bool, bool] = (False, False)
    """Whether the detector stores its rows, and its bins, in reverse."""
    unused: list[str] = field(default_factory=list)
    """What the file states of the geometry or of corrections, and we do not apply."""
    files: list[Path] = field(default_factory=list)
    """The files that hold it, beyond the one that was named and those that it links to."""


def require_sane(name: str, shape: tuple[int, ...], whole_frames: bool = False) -> None:
    """Refuse a stack that could not be worked on even a slice at a time."""
    frames, rows, bins = (1, 1, *shape)[-3:]
    most = max(frames, rows * whole_frames) * bins
    if most > MOST_VALUES or bins > _MOST_BINS or rows > _MOST_ROWS:
        raise ValueError(
            f"{name} has shape {shape}. The limits are {_MOST_BINS:,} bins, {_MOST_ROWS:,} rows, "
            f"and {MOST_VALUES:,} values in a sinogram or a frame, so the file may be damaged."
        )


class Stack(abc.ABC):
    """An array of shape (frames, rows, bins), which is indexed with one forward slice an axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @abc.abstractmethod
    def __getitem__(self, box: Box) -> Array: ...


class FrameByFrame(Stack):
    """A stack of which only whole frames can be read."""

    @abc.abstractmethod
    def frames(self, numbers: range) -> Any:
        """Yield these frames."""

    def __getitem__(self, box: Box) -> Array:
        ranges = [range(n)[part] for n, part in zip(self.shape, box, strict=True)]
        values = np.empty(list(map(len, ranges)), self.dtype)
        for place, frame in enumerate(self.frames(ranges[0])):
            values[place] = frame[box[1:]]
        return values


class Selection(Stack):
    """Some of the frames of a stack, in rising order."""

    def __init__(self, stack: Any, numbers: Array) -> None:
        self._stack, self._numbers = stack, numbers
        self.shape, self.dtype = (len(numbers), *stack.shape[1:]), stack.dtype

    def __getitem__(self, box: Box) -> Array:
        numbers = self._numbers[box[0]]
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        return np.concatenate([self._stack[slice(run[0], run[-1] + 1), *box[1:]] for run in runs])


class Turned(Stack):
    """A stack with the rows and the columns of each frame swapped."""

    def __init__(self, stack: Any) -> None:
        self._stack, self.dtype = stack, stack.dtype
        self.shape = stack.shape[0], stack.shape[2], stack.shape[1]

    def __getitem__(self, box: Box) -> Array:
        return self._stack[box[0], box[2], box[1]].swapaxes(1, 2)


class Flipped(Stack):
    """Frames with some of their axes reversed."""

    def __init__(self, stack: Any, axes: tuple[int, ...]) -> None:
        self._stack = stack
        self._axes = axes
        self.shape = tuple(stack.shape)
        self.dtype = stack.dtype

    def __getitem__(self, box: Box) -> Array:
        stored = list(box)
        for axis in self._axes:
            places = range(self.shape[axis])[::-1][box[axis]][::-1]
            stored[axis] = slice(places.start, places.stop, places.step) if places else slice(0)
        return np.flip(self._stack[tuple(stored)], self._axes)


class Unpacked(Stack):
    """A stack in which one row of each frame costs as much to read as many rows.

    When a second sinogram is asked for, all are copied to a temporary file, one after the other.
    So a volume reads the stack twice. A pickle leaves that copy behind.
    """

    def __init__(self, stack: Any) -> None:
        self._stack, self.shape, self.dtype = stack, tuple(stack.shape), stack.dtype
        self._lock, self._requests = threading.Lock(), 0
        self._copy: IO[bytes] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Unpacked, (self._stack,)

    def __getitem__(self, box: Box) -> Array:
        frames, rows = (range(n)[part] for n, part in zip(self.shape[:2], box, strict=False))
        if len(frames) < 2 or 4 * len(rows) >= self.shape[1]:
            return self._stack[box]
        with self._lock:
            self._requests += 1
            if self._requests == 2:
                self._copy = self._copied()
            if self._copy is None:
                return self._stack[box]
            count, _, bins = self.shape
            values = np.empty((len(rows), count, bins), self.dtype)
            for place, row in enumerate(rows):
                self._copy.seek(row * values[0].nbytes)
                self._copy.readinto(values[place].view("u1").data)  # type: ignore[attr-defined]
        return values.swapaxes(0, 1)[box[0], :, box[2]]

    def _copied(self) -> IO[bytes] | None:
        count, rows, bins = self.shape
        line, folder = bins * self.dtype.itemsize, tempfile.gettempdir()
        if (size := count * rows * line) > 0.9 * shutil.disk_usage(folder).free:
            warn(
                f"Each slice has to unpack much of the file, as {folder} has no room for a copy of "
                f"{size / 1e9:.3g} GB. Set TMPDIR to a folder that has.",
                InputWarning,
            )
            return None
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        step = max(min(_BLOCK // (rows * line), math.ceil(count / 16)), 1)
        for first in range(0, count, step):
            block = self._stack[first : first + step, :, :].astype(self.dtype, copy=False)
            for row in range(rows):
                file.seek((row * count + first) * line)
                file.write(block[:, row].tobytes())
        return file
