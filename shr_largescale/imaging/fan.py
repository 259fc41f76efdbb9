"""The fan-beam projector, interpolated from a parallel one."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import checks
from .base import Array
from .beam import Beam
from .interpolation import BAND, TAPS, matrix, stencils
from .slices import STOP, Projections, reach

# In pixels: the distance between the parallel rays that are interpolated.
_STEP = BAND / (2 * STOP)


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
        u = (np.arange(self.bins) - self.centre) * self.spacing
        gamma = np.arctan2(u, self.source_distance)
        distance = u * np.cos(gamma)
        self._lit = np.flatnonzero(np.abs(distance) < reach(self.size))
        gamma, distance = gamma[self._lit], distance[self._lit]

        # A point at radius r sweeps across the rays at up to r pixels a radian, so over half a
        # turn it takes πr views to sample the finest detail at the image's corners.
        views = math.ceil(math.pi * reach(self.size))
        middle = math.ceil(np.abs(distance).max(initial=0) / _STEP) + TAPS // 2
        self._require_memory(6 * TAPS * self.shape[0] + 4 * views * self.bins, self.dtype)
        theta = (self.angles % (2 * np.pi) - gamma[:, None]) * (views / np.pi)
        first, weights = stencils(theta, self.dtype)
        first %= 2 * views
        needed = np.zeros(views, bool)
        # The first view is always taken, so that there is one even if every ray misses.
        needed[(np.flatnonzero(np.bincount(first.ravel()))[:, None] + np.arange(TAPS)) % views] = 1
        needed[0] = True
        parallel = np.flatnonzero(needed) * (np.pi / views)
        self._rays = Projections(
            self.size, parallel, 2 * middle + 1, -middle * _STEP, _STEP, self.dtype
        )
        self._require_memory(self._rays.numbers(), self.dtype)
        self._rays.prepare()

        # Half a turn later, the same ray is at the opposite distance.
        distances, which = np.unique([distance, -distance], return_inverse=True)
        start, radial = stencils(distances / _STEP + middle, self.dtype)
        self._radial = matrix(start[:, None] + np.arange(TAPS), radial, 2 * middle + 1)
        half, view = np.divmod(np.arange(2 * views + TAPS) % (2 * views), views)
        column = which.reshape(2, -1).T[:, half] * len(parallel) + (np.cumsum(needed) - 1)[view]
        windows = np.lib.stride_tricks.sliding_window_view(column, TAPS, axis=1)
        columns = windows[np.arange(len(first))[:, None], first]
        self._angular = matrix(columns, weights, len(distances) * len(parallel))
        self._between = len(distances), len(parallel)

    def _forward(self, x: Array) -> Array:
        rays = self._angular @ (self._radial @ self._rays.forward(x).T).ravel()
        sinogram = np.zeros(self.dimsd, self.dtype)
        sinogram[:, self._lit] = rays.reshape(-1, len(self.angles)).T
        return sinogram

    def _backward(self, y: Array) -> Array:
        between = self._angular.T @ y.T[self._lit].ravel()
        return self._rays.adjoint((self._radial.T @ between.reshape(self._between)).T)
