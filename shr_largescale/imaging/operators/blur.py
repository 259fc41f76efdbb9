"""Convolution with a point spread function, under four assumptions about the edges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

from ... import checks
from ...arrays.threads import thread_count
from ...inputs.operator import Convolution, Structure
from ...krylov.nodes import Nodes, histogram
from .base import Array, RealOperator, complex_type, real_type, require_memory

Boundary = Literal["unknown", "reflect", "periodic", "zero"]
_BOUNDARIES = ("unknown", "reflect", "periodic", "zero")
# Entries of an FFT that are worth a thread.
_SHARE = 1 << 16


class Blur(RealOperator):
    """Convolution with a point spread function, in any number of dimensions.

    Parameters
    ----------
    shape : int or sequence of int
        The shape of the frame: the blurred image that was recorded. It becomes ``dimsd``.
    psf : array_like
        The image of a point, with one axis for each of the frame's. The point itself is at index
        (k − 1) // 2 along an axis of length k, as in `scipy.signal.convolve` with "same". It is not
        normalised. Give it length 1 along an axis that is not blurred, such as that of the colours.
    boundary : {"unknown", "reflect", "periodic", "zero"}, optional
        What lies outside the frame. With "unknown", the border from which light reaches the frame
        is part of the solution: ``dims`` is ``shape + psf.shape − 1``, and the product is the
        "valid" convolution of `scipy.signal.convolve`. The others take it to be the frame's mirror
        image (``c b a | a b c``), the frame again, or black, and ``dims`` is ``shape``.
    dtype : {numpy.float64, numpy.float32}, optional
        The precision in which products are computed and returned.

    Attributes
    ----------
    psf, boundary
        As given. To change them, build another operator.
    frame : tuple of slice
        Where the frame lies in an array of shape ``dims``.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> A = shr.imaging.Blur((100, 80), np.ones((5, 5)) / 25)
    >>> A.dims, A.crop(np.zeros(A.dims)).shape
    ((104, 84), (100, 80))
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        psf: ArrayLike,
        *,
        boundary: Boundary = "unknown",
        dtype: DTypeLike = np.float64,
    ) -> None:
        frame, dtype = _frame(shape), real_type(dtype)
        self.psf, self.boundary = as_kernel(psf, len(frame)), boundary
        if not isinstance(boundary, str) or boundary not in _BOUNDARIES:
            raise ValueError(f"boundary={boundary!r} is not one of {list(_BOUNDARIES)}.")
        scene = tuple(n + k - 1 for n, k in zip(frame, self.psf.shape, strict=True))
        require_memory(6 * math.prod(map(float, scene)), dtype, f"shape={frame} and this psf")
        unknown = boundary == "unknown"
        super().__init__(dtype=dtype, dims=scene if unknown else frame, dimsd=frame, name="A")
        self._before = tuple(k // 2 for k in self.psf.shape)
        starts = self._before if unknown else (0,) * len(frame)
        self.frame = tuple(slice(i, i + n) for i, n in zip(starts, frame, strict=True))

        # Every product is a circular convolution, just long enough for what wraps round to miss
        # the frame. That is the whole scene, except that a black border can serve both ends, and a
        # periodic frame needs none if its own FFT is fast.
        self._axes = [axis for axis, k in enumerate(self.psf.shape) if k > 1] or [len(frame) - 1]
        self._lengths, self._extended = list(frame), []
        for axis in self._axes:
            n, k = frame[axis], self.psf.shape[axis]
            if boundary == "periodic" and scipy.fft.next_fast_len(n, real=True) == n:
                continue
            needed = n + k // 2 if boundary == "zero" else n + k - 1
            self._lengths[axis] = scipy.fft.next_fast_len(needed, real=True)
            if boundary in ("reflect", "periodic"):
                self._extended.append(axis)
        self._transfer = self._transfer_function().astype(complex_type(dtype))

    def crop(self, x: ArrayLike) -> Array:
        """Return the part of a solution that lies in the frame.

        Parameters
        ----------
        x : array_like
            Of shape ``dims``, or flat.

        Returns
        -------
        numpy.ndarray
            A view of shape ``dimsd``, in register with the blurred image.
        """
        x = np.asanyarray(x)
        if x.shape not in (self.dims, self.shape[1:]):
            raise ValueError(f"x has shape {x.shape}, but this blur's solutions have {self.dims}.")
        return x.reshape(self.dims)[self.frame]

    def _forward(self, x: Array) -> Array:
        for axis in self._extended:
            x = x.take(self._sources(axis), axis)
        spectrum = self._spectrum(x)
        spectrum *= self._transfer
        return self._signal(spectrum, self.dimsd)

    def _backward(self, y: Array) -> Array:
        spectrum = self._spectrum(y)
        # conj(h) v is computed as conj(h conj(v)), which needs no second transfer function.
        np.conjugate(spectrum, out=spectrum)
        spectrum *= self._transfer
        shape = list(self.dims)
        for axis in self._extended:
            shape[axis] += self.psf.shape[axis] - 1
        x = self._signal(np.conjugate(spectrum, out=spectrum), shape)
        for axis in self._extended:
            x, sources = np.moveaxis(x, axis, 0), self._sources(axis)
            first, last = self._before[axis], self._before[axis] + self.dims[axis]
            for outside in (*range(first), *range(last, len(x))):
                x[first + sources[outside]] += x[outside]
            x = np.moveaxis(x[first:last], 0, axis)
        return x

    def _sources(self, axis: int) -> Array:
        """Return the index in the frame from which each index in the scene is copied."""
        n, k = self.dimsd[axis], self.psf.shape[axis]
        index = np.arange(n + k - 1) - self._before[axis]
        if self.boundary == "periodic":
            return index % n
        return np.minimum(index % (2 * n), (-1 - index) % (2 * n))

    def _transfer_function(self) -> Array:
        """Return the psf's transform, shifted so that the frame comes out first on each axis."""
        transfer = self.psf
        for axis in reversed(self._axes):
            k, length = self.psf.shape[axis], self._lengths[axis]
            whole_scene = self.boundary == "unknown" or axis in self._extended
            places = (np.arange(k) - (k - 1 if whole_scene else (k - 1) // 2)) % length
            rows = np.moveaxis(transfer, axis, 0)
            wrapped = np.zeros((length, *rows.shape[1:]), rows.dtype)
            np.add.at(wrapped, places, rows)
            fft = scipy.fft.rfft if axis == self._axes[-1] else scipy.fft.fft
            transfer = fft(np.moveaxis(wrapped, 0, axis), axis=axis)
        return transfer

    # One axis at a time, so that rows of padding, and rows that will be cut, are not transformed.
    def _spectrum(self, x: Array) -> Array:
        *others, last = self._axes
        workers = self._workers()
        x = scipy.fft.rfft(x, self._lengths[last], last, workers=workers)
        for axis in reversed(others):
            x = scipy.fft.fft(x, self._lengths[axis], axis, overwrite_x=True, workers=workers)
        return x

    def _signal(self, x: Array, shape: Sequence[int]) -> Array:
        *others, last = self._axes
        workers = self._workers()
        for axis in others:
            x = scipy.fft.ifft(x, axis=axis, overwrite_x=True, workers=workers)
            x = x[(slice(None),) * axis + (slice(shape[axis]),)]
        x = scipy.fft.irfft(x, self._lengths[last], last, overwrite_x=True, workers=workers)
        return x[tuple(map(slice, shape))]

    def _workers(self) -> int:
        return min(thread_count(), 1 + self.shape[1] // _SHARE)

    def shr_structure(self) -> Structure:
        circular = self.boundary != "zero" and not self._extended
        convolution = Convolution(tuple(self._lengths), self._whole_transfer) if circular else None
        return Structure(modes=self._modes, convolution=convolution)

    def _whole_transfer(self) -> Array:
        """Return the transfer function with the last axis halved, even if it is not blurred."""
        if self._axes[-1] == len(self.dims) - 1:
            return self._transfer
        kernel = scipy.fft.irfftn(
            self._transfer, [self._lengths[a] for a in self._axes], self._axes
        )
        return scipy.fft.fftn(kernel, axes=self._axes)

    def _modes(self) -> Nodes | None:
        """By Szegő's theorem, the singular values are spread like the transfer function's size."""
        if any(self.dimsd[axis] < 4 * self.psf.shape[axis] for axis in self._axes):
            return None
        # Along the last axis, each frequency but 0 and ½ stands for its negative too.
        last = self._axes[-1]
        counts = np.where(2 * np.arange(self._transfer.shape[last]) % self._lengths[last], 2.0, 1.0)
        # Near a zero of the transfer function, the frame has too few frequencies for a count.
        depth = 1 / min(self.dimsd[axis] for axis in self._axes) ** 2
        return histogram(np.moveaxis(abs(self._transfer), last, -1), counts, depth)


def _frame(shape: Any) -> tuple[int, ...]:
    if np.ndim(shape) > 1 or not np.size(shape):
        raise ValueError("shape must be the frame's length along each axis, such as image.shape.")
    return tuple(checks.count("shape", n) for n in (shape if np.ndim(shape) else [shape]))


def as_kernel(psf: Any, dimensions: int) -> Array:
    if np.ma.is_masked(psf):
        raise ValueError("psf has masked entries; fill them in.")
    kernel = np.asarray(psf)
    if kernel.dtype.kind not in "biuf":
        raise TypeError(f"psf has type {kernel.dtype}; pass an array of real numbers.")
    if kernel.ndim != dimensions:
        raise ValueError(
            f"psf has shape {kernel.shape}, but shape has {dimensions} axes. Give psf as many, "
            "with length 1 along those that are not blurred."
        )
    if not (np.isfinite(kernel).all() and kernel.any()):
        raise ValueError("psf must be finite, with at least one entry that is not zero.")
    kernel = kernel.astype(float)
    kernel.flags.writeable = False
    return kernel
