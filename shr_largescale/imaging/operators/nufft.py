"""The Fourier transform of a real square image at scattered frequencies, and its adjoint.

The frequencies are interpolated from an oversampled grid: by `Gridding`, or without Numba by
FINUFFT. The FFT onto that grid is done here, because a real image needs only half of it and the
padding needs none.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ...arrays.threads import side_by_side, thread_count
from ...extras import is_installed, require
from .base import Array, complex_type

OVERSAMPLING = 1.5
# This gives a kernel of 5 × 5 points, and errors of about 3e-4.
_TOLERANCE = 1e-3
# Rows beyond each end of a strip of the grid. The kernel reaches no further.
_MARGIN = 4
# The fewest rows in a strip: FINUFFT wants twice the kernel's width.
_LOWEST = 4 * _MARGIN
# Points in a strip: enough to be worth a thread.
_STRIP = 1 << 16


class _Strip(NamedTuple):
    """Some rows of the grid, the points that lie in them, and the plan from one to the other."""

    rows: slice
    points: Array | slice
    plan: Any


class RealTransform:
    """X(k) = Σ x[p] exp(−2πi k·(p − size // 2)), over the pixels p = (row, column).

    The frequencies k = (``down``, ``across``) are in cycles per pixel. Threads share out whole
    strips of the grid, and the strips do not depend on their number, so neither does the rounding.
    Running a plan does not change it (in FINUFFT, since 2.5), so several callers need no lock.
    """

    def __init__(self, size: int, down: Array, across: Array, dtype: np.dtype[Any]) -> None:
        self._size, self._real, self._complex = size, dtype, complex_type(dtype)
        self._shape = down.shape
        self._half = scipy.fft.next_fast_len(
            max(int(np.ceil(OVERSAMPLING * size / 2)), _LOWEST // 2), real=True
        )
        self._grid = (self._half + 1 + 2 * _MARGIN, 2 * self._half)
        # X has period 1, and X(−k) is the conjugate of X(k), so 0 ≤ down ≤ ½ serves for every k.
        row = (down - np.rint(down)).ravel()
        self._mirrored = row < 0
        column = np.where(self._mirrored, -across.ravel(), across.ravel())
        column -= np.floor(column)
        row = np.abs(row, out=row)
        row *= 2 * self._half
        self._strips = self._cut(row, column)
        taper = self._taper()
        self._scale = np.outer(1 / taper, 1 / taper).astype(dtype)
        # Pairs of places, in the image and on the grid, that put pixel size // 2 at index 0.
        middle = size // 2
        self._places = (
            (slice(middle, size), slice(0, size - middle)),
            (slice(0, middle), slice(2 * self._half - middle, None)),
        )
        beyond = np.arange(1, _MARGIN + 1)
        # The rows beyond 0 and ½ are conjugates of rows within, before the FFT along them.
        self._margins = np.concatenate([-beyond, self._half + beyond]) + _MARGIN
        self._mirrors = np.concatenate([beyond, self._half - beyond]) + _MARGIN

    def forward(self, image: Array) -> Array:
        """Return X at the frequencies, in their shape."""
        workers = self.workers()
        padded = np.zeros((self._grid[1], self._size), self._real)
        for pixels, cells in self._places:
            np.multiply(image[pixels], self._scale[pixels], out=padded[cells])
        half = scipy.fft.rfft(padded, axis=0, workers=workers)
        del padded
        grid = np.zeros(self._grid, self._complex)
        for pixels, cells in self._places:
            grid[_MARGIN:-_MARGIN, cells] = half[:, pixels]
        del half
        grid[self._margins] = grid[self._mirrors].conj()
        grid = scipy.fft.fft(grid, overwrite_x=True, workers=workers)
        values = np.empty(self._mirrored.shape, self._complex)

        def interpolate(strip: _Strip) -> None:
            values[strip.points] = strip.plan.execute(grid[strip.rows])

        self._each(interpolate, workers)
        return np.conjugate(values, out=values, where=self._mirrored).reshape(self._shape)

    def adjoint(self, values: Array) -> Array:
        """Return the real part of Σ values[k] exp(2πi k·(p − size // 2)), overwriting values."""
        workers = self.workers()
        values = values.reshape(-1)
        np.conjugate(values, out=values, where=self._mirrored)
        pieces = self._each(lambda strip: strip.plan.execute_adjoint(values[strip.points]), workers)
        grid = np.zeros(self._grid, self._complex)
        for strip in reversed(self._strips):
            grid[strip.rows] += pieces.pop()
        grid = scipy.fft.ifft(grid, norm="forward", overwrite_x=True, workers=workers)
        grid[self._mirrors] += grid[self._margins].conj()
        half = np.empty((self._half + 1, self._size), self._complex)
        for pixels, cells in self._places:
            half[:, pixels] = grid[_MARGIN:-_MARGIN, cells]
        del grid
        # irfft counts every row but the first and the last twice.
        half[1:-1] *= 0.5
        padded = scipy.fft.irfft(half, axis=0, norm="forward", overwrite_x=True, workers=workers)
        image = np.empty((self._size, self._size), self._real)
        for pixels, cells in self._places:
            np.multiply(padded[cells], self._scale[pixels], out=image[pixels])
        return image

    def workers(self) -> int:
        """Return how many threads a product of this size should use."""
        return min(thread_count(), len(self._strips))

    def _each(self, task: Callable[[_Strip], Any], workers: int) -> list[Any]:
        def share(first: int) -> list[Any]:
            return [task(strip) for strip in self._strips[first::workers]]

        shares = side_by_side([partial(share, first) for first in range(workers)])
        return [shares[i % workers][i // workers] for i in range(len(self._strips))]

    def _cut(self, row: Array, column: Array) -> list[_Strip]:
        """Share the points between strips of about equal numbers."""
        whole = row.astype(np.int32)
        before = np.cumsum(np.bincount(whole))
        count = min(-(-len(row) // _STRIP), 255)
        strip = ((before - 1) * count // len(row)).astype(np.uint8)[whole]
        groups: list[Any] = [slice(None)]
        if count > 1:
            order = np.argsort(strip, kind="stable")
            groups = [g for g in np.split(order, np.cumsum(np.bincount(strip))) if len(g)]
        strips = []
        for points in groups:
            rows = row[points]
            last = max(int(rows.max()) + 1 + 2 * _MARGIN, _LOWEST)
            first = min(int(rows.min()), last - _LOWEST)
            plan = self._plan(last - first, rows + (_MARGIN - first), column[points])
            strips.append(_Strip(slice(first, last), points, plan))
        return strips

    def _plan(self, height: int, row: Array, column: Array) -> Any:
        """Plan to interpolate in ``height`` rows, at columns given as fractions of the width."""
        if is_installed("numba"):
            gridding = importlib.import_module(".gridding", __package__)
            shape = height, self._grid[1]
            return gridding.Gridding(shape, row, column * shape[1], self._real, OVERSAMPLING)
        plan = require("finufft", "imaging", "A projector").Plan(
            2,
            (height, self._grid[1]),
            # FINUFFT refuses a tolerance that the rounding of the frequencies would spoil.
            eps=max(_TOLERANCE, float(np.finfo(self._real).eps) * self._grid[1] / 2),
            dtype=self._complex,
            upsampfac=OVERSAMPLING,
            spreadinterponly=1,
            spread_sort=0,  # neighbours in a polar grid are already close in memory
            nthreads=1,
        )
        plan.setpts(*((2 * np.pi * (u - 0.5)).astype(self._real) for u in (row / height, column)))
        return plan

    def _taper(self) -> Array:
        """Return the kernel's Fourier transform: the factor that interpolation puts on a pixel."""
        # Interpolating one grid point shows the kernel, which FINUFFT does not publish.
        fine = 32
        offset = np.arange(-_MARGIN * fine, _MARGIN * fine + 1) / fine
        point = np.zeros((_LOWEST, self._grid[1]), self._complex)
        point[_LOWEST // 2, self._half] = 1
        plan = self._plan(_LOWEST, _LOWEST // 2 + offset, np.full(len(offset), 0.5))
        kernel = plan.execute(point).real.astype(float)
        kernel /= np.sqrt(kernel[_MARGIN * fine])
        pixel = np.arange(self._size) - self._size // 2
        return np.cos(np.pi / self._half * np.outer(pixel, offset)) @ kernel / fine
