"""An image that may be on disk, and the frames and overlapping tiles in which it is read."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..io.counts import floats, real_array
from ..operators.base import Array
from ..parts.memory import warn_of_too_little
from .one_frame import Frames

Box = tuple[slice, ...]
Partition = list[list[int]]
"""The edges of the tiles along each axis of a frame."""

_ARRAYS = 52  # of the size of the scene, that a solve holds at its peak
_LEAST_OVERLAP = 8
_SHARED_TILE = 2**20  # the points of a tile that is cut only to share the work


class Tile(NamedTuple):
    frame: tuple[int, ...]
    read: Box
    kept: Box

    @property
    def extent(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.read)


class Image:
    """``axes`` are those that are blurred, and ``colour`` is the axis of the colours or None.

    The options that are arrays are read with the pixels.
    """

    def __init__(
        self, pixels: Any, axes: list[int], colour: int | None, options: dict[str, Any]
    ) -> None:
        self._pixels, self.shape, self._axes = pixels, tuple(pixels.shape), axes
        self._stack = [axis for axis in range(len(self.shape)) if axis not in (*axes, colour)]
        self._order = axes + self._stack + ([] if colour is None else [colour])
        self.frame, self.frames = (tuple(self.shape[a] for a in of) for of in (axes, self._stack))
        self.colours = 1 if colour is None else self.shape[colour]
        self.dtype = np.dtype(np.float32 if np.can_cast(pixels.dtype, np.float32) else np.float64)
        self.arrays = {
            name: self._shaped(name, options[name])
            for name in ("weights", "x0")
            if np.ndim(options.get(name, 0))
        }
        if (bounds := options.get("bounds")) is not None and any(map(np.ndim, bounds)):
            self.arrays["bounds"] = tuple(self._shaped("A bound", bound) for bound in bounds)

    def read(self, tile: Tile | None = None) -> Frames:
        """Return one tile, or all frames side by side."""
        index = self.index(tile.frame, tile.read) if tile else (slice(None),) * len(self.shape)

        def part(array: Any) -> Any:
            if isinstance(array, tuple):
                return tuple(map(part, array))
            if not np.ndim(array):
                return array
            values = floats(array[index], self.dtype).transpose(self._order)
            return values.reshape(*values.shape[: len(self.frame)], -1)

        arrays = {name: part(array) for name, array in self.arrays.items()}
        if tile is None:
            return Frames(part(self._pixels), arrays)
        pairs = zip(tile.kept, tile.read, strict=True)
        kept = tuple(slice(k.start - r.start, k.stop - r.start) for k, r in pairs)
        return Frames(part(self._pixels), arrays, kept)

    def index(self, frame: tuple[int, ...], box: Box) -> Box:
        parts = dict(zip(self._axes, box, strict=True))
        parts |= {axis: slice(n, n + 1) for axis, n in zip(self._stack, frame, strict=True)}
        return tuple(parts.get(axis, slice(None)) for axis in range(len(self.shape)))

    @property
    def layout(self) -> Layout:
        return Layout(self._order, self.frames, self.colours)

    def partition(self, psf: tuple[int, ...], budget: float, shared: bool) -> Partition:
        """Cut a frame into as few tiles as ``budget`` bytes allow, and more to be ``shared``."""
        overlaps = [k + _LEAST_OVERLAP for k in psf]
        counts = [1] * len(psf)

        def length(axis: int) -> int:
            n, count = self.frame[axis], counts[axis]
            return min(n, math.ceil(n / count) + min(count - 1, 2) * overlaps[axis])

        while True:
            lengths = tuple(map(length, range(len(psf))))
            needed = memory_for(lengths, psf, self.dtype)
            if needed <= budget and not (shared and math.prod(lengths) > _SHARED_TILE):
                break
            room = [n / count / m for n, count, m in zip(self.frame, counts, overlaps, strict=True)]
            if max(room) < 2:
                if needed > budget:
                    warn_of_too_little(budget, needed, "The smallest tile for this psf")
                break
            counts[int(np.argmax(room))] += 1
        return [
            np.linspace(0, n, count + 1).astype(int).tolist()
            for n, count in zip(self.frame, counts, strict=True)
        ]

    def tiles(self, psf: tuple[int, ...], partition: Partition) -> list[Tile]:
        """Return the tiles of every frame, each with the overlap that this psf needs."""
        if [edges[-1] for edges in partition] != list(self.frame):
            raise ValueError(
                f"slices are those of another image, whose frames are not {self.frame}."
            )
        overlaps = [k + _LEAST_OVERLAP for k in psf]
        spans = [list(itertools.starmap(slice, itertools.pairwise(edges))) for edges in partition]
        tiles = []
        for frame in np.ndindex(*self.frames):
            for kept in itertools.product(*spans):
                parts = zip(kept, overlaps, self.frame, strict=True)
                read = tuple(slice(max(k.start - m, 0), min(k.stop + m, n)) for k, m, n in parts)
                tiles.append(Tile(frame, read, kept))
        return tiles

    def windows(self, shape: tuple[int, ...], count: int) -> Iterator[Tile]:
        """Yield up to about ``count`` windows that are spread evenly over the image."""
        lengths = [1] * len(self.frames) + [
            min(n, k) for n, k in zip(self.frame, shape, strict=True)
        ]
        room = np.divide((*self.frames, *self.frame), lengths)
        counts = np.ones(len(room), int)
        while counts.prod() < count and (room / counts).max() > 1.25:
            counts[np.argmax(room / counts)] += 1
        for place in np.ndindex(*counts):
            middles = (np.array(place) + 0.5) / counts * room
            starts = np.round(np.clip(middles - 0.5, 0, room - 1) * lengths).astype(int).tolist()
            box = tuple(slice(i, i + n) for i, n in zip(starts, lengths, strict=True))
            split = len(self.frames)
            yield Tile(tuple(starts[:split]), box[split:], box[split:])

    def _shaped(self, name: str, value: Any) -> Any:
        if not np.ndim(value) or tuple((value := real_array(name, value)).shape) == self.shape:
            return value
        try:
            return np.broadcast_to(floats(value, self.dtype), self.shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {value.shape}, which does not fit the image's {self.shape}."
            ) from None


class Layout(NamedTuple):
    """The way back from (*frame, columns) to the axes of the image."""

    order: list[int]
    frames: tuple[int, ...]
    colours: int

    def restored(self, x: Array) -> Array:
        frames = self.frames if x.shape[-1] > self.colours else (1,) * len(self.frames)
        shape = (*x.shape[:-1], *frames, self.colours)[: len(self.order)]
        return x.reshape(shape).transpose(np.argsort(self.order))


def window_for(psf: tuple[int, ...], points: float) -> tuple[int, ...]:
    """Return the shape of a window of about so many points, or more if the psf is large."""
    return tuple(max(round(points ** (1 / len(psf))), 2 * k) for k in psf)


def memory_for(frame: tuple[int, ...], psf: tuple[int, ...], dtype: np.dtype[Any]) -> float:
    """Return the bytes that the solve of one column takes."""
    return _ARRAYS * scene_bytes(frame, psf, dtype)


def scene_bytes(frame: tuple[int, ...], psf: tuple[int, ...], dtype: np.dtype[Any]) -> float:
    """Return the bytes of one column of x, which reaches beyond the frame."""
    return dtype.itemsize * math.prod(n + k for n, k in zip(frame, psf, strict=True))
