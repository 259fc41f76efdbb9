"""The fan-beam projector, interpolated from a parallel one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ... import checks
from ...inputs.operator import Structure
from .base import Array
from .beam import Beam
from .beam_modes import beam_modes
from .fourier_slice import FALL, Projections, cutoff_for, reach
from .interpolation import BAND, TAPS, index_type, matrix, stencils


class FanBeam(Beam):
    """The fan-beam projector for a flat detector, with no stored system matrix.

    It needs the extra ``imaging``.

    Parameters
    ----------
    size, angles, bins, dtype
        As in `ParallelBeam`. At angle 0 the source is below the image. The angles need not be
        even, nor cover a turn.
    source_distance : float
        From the source to the rotation axis, in image pixels.
    centre : float, optional
        The bin, counted from 0, that the ray through the rotation axis meets, at a right angle.
        By default the middle.
    spacing : float, optional
        The distance between bins as seen at the rotation axis (the true distance over the
        magnification), in image pixels.

    Attributes
    ----------
    size, angles, bins, source_distance, centre, spacing
        The geometry. To change it, build another operator.

    Notes
    -----
    At angle β, the ray to the bin at u = (j − centre) · spacing leaves the source at
    γ = arctan(u / source_distance) from the central ray. It is therefore the ray of a
    `ParallelBeam` at angle β − γ and distance u cos γ from the axis. The product computes parallel
    projections on a grid fine enough for the image, at those angles that the scan comes near, and
    interpolates in distance and then in angle. The adjoint is exact to rounding.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> A = shr.imaging.FanBeam(64, np.radians([0, 90]), 101, source_distance=200)
    >>> (A @ np.ones((64, 64)))[:, 50].round()
    array([64., 64.])
    """

    def __init__(
        self,
        size: int,
        angles: ArrayLike,
        bins: int,
        source_distance: float,
        *,
        centre: float | None = None,
        spacing: float = 1.0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        super().__init__(size, angles, bins, centre, spacing, dtype)
        self.source_distance = checks.number("source_distance", source_distance)
        if not self.source_distance > self.size / math.sqrt(2):
            raise ValueError(
                f"source_distance={self.source_distance:g} puts the source inside the image; give "
                f"it in pixels, above {self.size / math.sqrt(2):.1f}."
            )
        self._rays = self._trace()

    def _trace(self) -> _Rebinning:
        return _Rebinning(self, self._reserve)

    def shr_structure(self) -> Structure:
        return Structure(modes=lambda: beam_modes(self, self.source_distance), gram=self._gram)


class _Rebinning:
    """A fan's rays, from parallel projections at even angles over half a turn."""

    def __init__(self, fan: FanBeam, reserve: Callable[[float], None]) -> None:
        self._shape, radius, cutoff = fan.dimsd, reach(fan.size), cutoff_for(fan.spacing)
        # A point at radius r crosses the rays at up to r pixels a radian. With this many views the
        # cutoff frequency can be interpolated throughout the circle that fits in the image. In the
        # corners the finest detail is less exact.
        views = math.ceil(np.pi * cutoff * (fan.size + TAPS) / BAND)
        matrices = fan.bins * (6.0 * TAPS * len(fan.angles) + 8.0 * views)
        reserve(matrices)

        gamma = np.arctan2((np.arange(fan.bins) - fan.centre) * fan.spacing, fan.source_distance)
        distance = fan.source_distance * np.sin(gamma)
        self._lit = np.flatnonzero(np.abs(distance) < radius)
        gamma, distance = gamma[self._lit], distance[self._lit]
        first, weights = stencils(
            (fan.angles % (2 * np.pi) - gamma[:, None]) * (views / np.pi), fan.dtype
        )
        first %= 2 * views
        starts = np.flatnonzero(np.bincount(first.ravel()))
        # View 0 is always taken, so that there is one even if every ray misses the image.
        needed = np.union1d((starts[:, None] + np.arange(TAPS)) % views, [0])

        # The parallel rays are close enough for all their frequencies to be interpolated.
        step = BAND / (2 * (cutoff + FALL))
        middle = math.ceil(np.abs(distance).max(initial=0) / step) + TAPS // 2
        self._parallel = Projections(
            fan.size,
            needed * (np.pi / views),
            2 * middle + 1,
            start=-middle * step,
            spacing=step,
            cutoff=cutoff,
            dtype=fan.dtype,
            reserve=lambda numbers: reserve(numbers + matrices),
        )

        # In the second half of the turn, a ray is found at the opposite distance in the first.
        distances, which = np.unique(np.concatenate([distance, -distance]), return_inverse=True)
        start, radial = stencils(distances / step + middle, fan.dtype)
        self._radial = matrix(start[:, None] + np.arange(TAPS), radial, 2 * middle + 1)
        self._between = len(distances), len(needed)
        half, view = np.divmod(np.arange(2 * views + TAPS) % (2 * views), views)
        width = math.prod(self._between)
        column = (which.reshape(2, -1).T * len(needed)).astype(index_type(width))[:, half]
        column += np.searchsorted(needed, view).astype(column.dtype)
        windows = np.lib.stride_tricks.sliding_window_view(column, TAPS, axis=1)
        columns = windows[np.arange(len(first))[:, None], first]
        self._angular = matrix(columns, weights, width)

    def forward(self, image: Array) -> Array:
        between = self._radial @ self._parallel.forward(image, by_bin=True).T
        rays = self._angular @ between.ravel()
        sinogram = np.zeros(self._shape, image.dtype)
        sinogram[:, self._lit] = rays.reshape(-1, len(sinogram)).T
        return sinogram

    def adjoint(self, sinogram: Array) -> Array:
        between = self._angular.T @ sinogram.T[self._lit].ravel()
        return self._parallel.adjoint((self._radial.T @ between.reshape(self._between)).T)
