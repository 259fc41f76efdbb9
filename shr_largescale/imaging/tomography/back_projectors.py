"""Filtered back-projection of one slice or slab, for each kind of beam.

    x(r) = Σ m² · (h ∗ (w · cos κ · y))(β, the place of r on the detector),

over the views β. h is the ramp filter along the rows, w are the `ray_weights`, κ is the angle
between a ray and the central one, and m is the magnification of r. For a parallel beam m and cos κ
are 1. For a cone, this is the method of Feldkamp, Davis and Kress (FDK).
"""

from __future__ import annotations

import abc
import functools
import importlib
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays.threads import limited_to, side_by_side, thread_count
from ...extras import require
from ...remedies import Message, Setting
from ..operators.base import Array
from ..operators.cone import ConeBeam
from ..operators.fourier_slice import cutoff_for, fall
from .beams.base import Geometry, Part
from .departures import filled
from .ramp_filter import RampFilter
from .ray_weights import ray_weights

DTYPE = np.dtype(np.float32)
_SLAB = 32  # slices. A thinner slab takes nearly as long.
_BLOCK = 2**24  # the values of a cone's views that are filtered at a time
_FINE = 4  # the samples in a bin between which a fan's q is interpolated linearly
_MOST_MAGNIFIED = 3  # Corners that pass nearer to the source than this are not followed.


class Task(NamedTuple):
    """The ``values`` have the shape (views, rows, bins), with those rows that the detector has."""

    part: Part
    values: Array
    centre: float


@dataclass(frozen=True)
class BackProjector(abc.ABC):
    """It holds no data, so it is cheap to send to a worker with each task."""

    geometry: Geometry
    threads: int | None

    def parts(self, numbers: list[int]) -> list[Part]:
        """Return parts that hold these slices. No slice depends on which others are wanted."""
        return list(map(self.geometry.part_at, numbers))

    def __call__(self, task: Task) -> Array:
        """Return the slices that the part keeps."""
        seen = np.isfinite(task.values).any(axis=(1, 2))
        if not seen.any():
            raise ValueError("The sinogram has no finite value.")
        views = task.values if seen.all() else task.values[seen]
        geometry = replace(self.geometry, angles=self.geometry.angles[seen])
        ramp = RampFilter(geometry.bins, task.centre, self._reach())
        weights = ray_weights(geometry.angles, ramp.offsets, ramp.ends, geometry.source_distance)
        with limited_to(self.threads):
            return self._slices(geometry, task.part, views, weights.astype(DTYPE), ramp)

    @abc.abstractmethod
    def _slices(
        self, geometry: Geometry, part: Part, views: Array, weights: Array, ramp: RampFilter
    ) -> Array:
        """``geometry`` has the angles of the ``views``, each of which has a finite value."""

    def _reach(self) -> float:
        """Return how many bins from the axis the shadow of the picture can fall."""
        return self._corner() + 2

    def _corner(self) -> float:
        """Return the distance of the picture's corners from the axis, in bins."""
        return self.geometry.size / math.sqrt(2) / self.geometry.spacing


class ParallelBackProjector(BackProjector):
    """The projector's adjoint sums the views, and takes the mean over each pixel."""

    def _slices(
        self, geometry: Geometry, part: Part, views: Array, weights: Array, ramp: RampFilter
    ) -> Array:
        # From bins that are wider than the pixels, the adjoint would draw each ray as a line.
        fine = math.ceil(geometry.spacing)
        q = ramp.filtered(_lines(views, ramp)[:, 0] * weights, 1 / fine, fine)
        finer = replace(geometry, spacing=geometry.spacing / fine)
        beam = finer.projector(part, geometry.size, fine * ramp.centre, q.shape[1], DTYPE)
        return beam.rmatvec(q.ravel()).reshape(1, geometry.size, geometry.size)


class _Divergent(BackProjector):
    def __init__(self, geometry: Geometry, threads: int | None) -> None:
        super().__init__(geometry, threads)
        require("numba", "imaging", "The back-projection of a fan or a cone")
        if self._corner() >= self._distance:
            cause = (
                f"The source is {self._distance * geometry.spacing:.4g} pixels from the axis, and "
                f"would pass through a picture of {geometry.size}² pixels. Pass a smaller "
            )
            raise ValueError(Message(cause, Setting("size", code="size"), "."))

    @property
    def _distance(self) -> float:
        assert self.geometry.source_distance is not None
        return self.geometry.source_distance

    def _reach(self) -> float:
        # The outermost ray is a tangent to the circle through the corners.
        magnification = (1 - (self._corner() / self._distance) ** 2) ** -0.5
        return min(magnification, _MOST_MAGNIFIED) * self._corner() + 2

    def _cosines(self, offsets: Array, heights: Array | float = 0.0) -> Array:
        """Return cos κ at these places on the detector, in bins from the central ray."""
        return (self._distance / np.hypot(self._distance, np.hypot(offsets, heights))).astype(DTYPE)


class FanBackProjector(_Divergent):
    """q is sampled at the middle of each pixel, so the filter takes the mean over the pixel."""

    def _slices(
        self, geometry: Geometry, part: Part, views: Array, weights: Array, ramp: RampFilter
    ) -> Array:
        size, spacing = geometry.size, geometry.spacing
        per_pixel = ramp.frequencies / spacing
        window = np.sinc(per_pixel) * fall(per_pixel, cutoff_for(spacing)) / spacing
        lines = _lines(views, ramp)[:, 0] * weights * self._cosines(ramp.offsets)
        q = ramp.filtered(lines, window, _FINE)

        add_views = importlib.import_module(".fan_back_kernel", __package__).add_views
        rays = geometry.angles, self._distance * spacing, _FINE * ramp.centre, spacing / _FINE
        picture = np.zeros((size, size), DTYPE)
        jobs = []
        for rows in np.array_split(np.arange(size), min(thread_count(), size)):
            band = picture[rows[0] : rows[-1] + 1]
            jobs.append(functools.partial(add_views, band, (size - 1) / 2 - rows[0], q, *rays))
        side_by_side(jobs)
        return picture[None]


class ConeBackProjector(_Divergent):
    """The adjoint of `ConeBeam` sums the views with the weight m² / (spacing² · cos κ).

    Beyond the first and the last row, the object is taken to go on as it is in them.
    """

    def parts(self, numbers: list[int]) -> list[Part]:
        slabs: dict[int, list[int]] = {}
        for number in numbers:
            slabs.setdefault(number - number % _SLAB, []).append(number)
        return [self._slab(first, kept) for first, kept in slabs.items()]

    def _slab(self, first: int, kept: list[int]) -> Part:
        geometry = self.geometry
        solved = range(first, min(first + _SLAB, geometry.slices))
        heights = (np.array([solved.start, solved.stop]) - geometry.slices / 2) / geometry.spacing
        depths = 1 + np.array([[-1], [1]]) * self._corner() / self._distance
        edges = heights / np.maximum(depths, 1 / _MOST_MAGNIFIED) + geometry.rows / 2
        return Part(kept, range(math.floor(edges.min()), math.ceil(edges.max())), solved)

    def _slices(
        self, geometry: Geometry, part: Part, views: Array, weights: Array, ramp: RampFilter
    ) -> Array:
        heights = np.array(part.rows)[:, None] - (geometry.rows - 1) / 2
        nearest = np.clip(part.rows, 0, geometry.rows - 1)
        measured = np.unique(nearest)[:, None] - (geometry.rows - 1) / 2
        cosines = self._cosines(ramp.offsets, measured)

        slab = np.zeros((len(part.solved), geometry.size, geometry.size), DTYPE)
        count = max(_BLOCK // (len(part.rows) * len(ramp.offsets)), 1)
        for first in range(0, len(views), count):
            block = slice(first, first + count)
            lines = _lines(views[block], ramp) * weights[block, None] * cosines
            q = ramp.filtered(lines, geometry.spacing)[:, nearest - nearest[0]]
            q *= self._cosines(np.arange(q.shape[2]) - ramp.centre, heights)
            beam = ConeBeam(
                slab.shape,
                geometry.angles[block],
                q.shape[1:],
                self._distance * geometry.spacing,
                centre=ramp.centre,
                height=(geometry.rows - 1) / 2 - part.rows.start,
                spacing=geometry.spacing,
                dtype=DTYPE,
            ).lifted((part.solved.start + part.solved.stop - geometry.slices) / 2)
            slab += beam.rmatvec(q.ravel()).reshape(slab.shape)
        return slab[np.subtract(part.kept, part.solved.start)]


def back_projector_for(geometry: Geometry, threads: int | None) -> BackProjector:
    if geometry.source_distance is None:
        return ParallelBackProjector(geometry, threads)
    if geometry.is_solved_by_the_row:
        return FanBackProjector(geometry, threads)
    return ConeBackProjector(geometry, threads)


def _lines(views: Array, ramp: RampFilter) -> Array:
    """Return the rows of these views with no missing value, at the filter's offsets.

    Values are interpolated along each row, and between the rows where a whole one is missing.
    """
    missing = ~np.isfinite(views)
    if missing.any():
        lost = np.broadcast_to(missing.all(axis=2, keepdims=True), views.shape)
        by_column = filled(views, missing).swapaxes(1, 2)
        views = filled(by_column, lost.swapaxes(1, 2)).swapaxes(1, 2)
    return ramp.continued(views)
