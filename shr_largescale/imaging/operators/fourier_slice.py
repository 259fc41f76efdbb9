"""Parallel projections by the Fourier slice theorem.

The transform of the projection at angle θ is that of the image along the line through the origin
at θ. Sampling that line at steps of 1/P makes the projection repeat with period P.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from .base import Array, complex_type
from .nufft import OVERSAMPLING, RealTransform

# In cycles per pixel: the response falls from 1 to 0 within this distance of the cutoff. A sharp
# cut would make every edge ring across the whole detector.
FALL = 0.1
# In pixels: how far the ripples of that fall reach beyond the image's shadow.
_RIPPLES = 10


def cutoff_for(spacing: float) -> float:
    """Return the detector's Nyquist frequency, kept between those of a row and a diagonal.

    A coarse detector still sees all that the pixels hold, as aliases. A fine one can also see the
    corners of their spectrum, beyond which there are only the edges of the squares.
    """
    return min(max(0.5 / spacing, 0.5), math.sqrt(0.5))


def fall(f: Array, cutoff: float) -> Array:
    """Return the share of each frequency that a projection keeps."""
    return (1 - np.sin(np.pi / 2 * np.clip((f - cutoff) / FALL, -1, 1))) / 2


def reach(size: int) -> float:
    """Return the distance from the axis beyond which a ray sees nothing of the image."""
    return size / math.sqrt(2) + _RIPPLES


class _Spokes:
    """The image's transform along each angle's line. Detectors of equal period share one."""

    def __init__(
        self, size: int, angles: Array, period: float, cutoff: float, dtype: np.dtype[Any]
    ) -> None:
        self.frequencies = f = np.arange(math.ceil((cutoff + FALL) * period)) / period
        down, across = np.outer(f, -np.sin(angles)), np.outer(f, np.cos(angles))
        self.transform = RealTransform(size, down, across, dtype)
        down, across = down.astype(dtype), across.astype(dtype)
        gain = (fall(f, cutoff) / period).astype(dtype)
        # The transform of a square pixel.
        self.weights = np.sinc(down) * np.sinc(across) * gain[:, None]
        if size % 2 == 0:
            # The axis is half a pixel before pixel size // 2, in both directions.
            shift = np.pi * (down + across)
            self.weights = self.weights * (np.cos(shift) - 1j * np.sin(shift))


_IN_USE: weakref.WeakValueDictionary[Any, _Spokes] = weakref.WeakValueDictionary()


class Projections:
    """Line integrals at each angle, at distances ``start + spacing * arange(bins)`` from the axis.

    ``reserve`` is told how many real numbers a product will hold, before any memory is taken.
    """

    def __init__(
        self,
        size: int,
        angles: Array,
        bins: int,
        *,
        start: float,
        spacing: float,
        cutoff: float,
        dtype: np.dtype[Any],
        reserve: Callable[[float], None],
    ) -> None:
        self._bins, self._dtype, radius = bins, dtype, reach(size)
        ends = np.clip([(end - start) / spacing for end in (-radius, radius)], 0, bins)
        first, last = math.ceil(ends[0]), math.ceil(ends[1])
        self._lit, self._count = slice(first, last), last - first
        start = start + first * spacing if self._count else 0.0
        if self._count < 2:
            spacing = 1.0  # it has no effect, and an extreme one would make the FFT long
        furthest = max(abs(start), abs(start + (self._count - 1) * spacing))
        # The next copy of the shadow must begin beyond the furthest bin that the shadow can light.
        length = max((furthest + radius) / spacing, self._count)
        points = (cutoff + FALL) * length * spacing
        reserve(3 * (OVERSAMPLING * size) ** 2 + len(angles) * (20 * points + 2 * length + bins))
        self._length = scipy.fft.next_fast_len(math.ceil(length), real=True)
        period = self._length * spacing
        key = (size, angles.tobytes(), period, cutoff, dtype)
        self._spokes = _IN_USE.get(key) or _Spokes(size, angles, period, cutoff, dtype)
        _IN_USE[key] = self._spokes
        shift = np.exp(2j * np.pi * start * self._spokes.frequencies)
        # Every frequency but 0 stands for its negative too.
        shift[0] /= 2
        self._weights = self._spokes.weights * shift.astype(complex_type(dtype))[:, None]

    def forward(self, image: Array, by_bin: bool = False) -> Array:
        """Return the sinogram. With ``by_bin``, the entries of a bin are together in memory."""
        transform, length = self._spokes.transform, self._length
        spokes = transform.forward(image)
        spokes *= self._weights
        spectrum = np.zeros((length // 2 + 1, spokes.shape[1]), spokes.dtype)
        for given, seen, mirrored in self._aliases():
            spectrum[seen] += spokes[given].conj() if mirrored else spokes[given]
        del spokes
        # irfft adds no conjugate to the frequencies that are their own negatives.
        spectrum[[0] if length % 2 else [0, -1]] *= 2
        # The FFT transposes for less than a copy would cost.
        irfft = partial(scipy.fft.irfft, n=length, norm="forward", workers=transform.workers())
        rows = (irfft(spectrum, axis=0).T if by_bin else irfft(spectrum.T))[:, : self._count]
        if self._count == self._bins:
            return rows
        sinogram = np.zeros_like(rows, shape=(len(rows), self._bins))
        sinogram[:, self._lit] = rows
        return sinogram

    def adjoint(self, sinogram: Array) -> Array:
        transform = self._spokes.transform
        rows = np.zeros_like(sinogram, shape=(len(sinogram), self._length))
        rows[:, : self._count] = sinogram[:, self._lit]
        spectrum = scipy.fft.rfft(rows.T, axis=0, workers=transform.workers())
        del rows
        # conj(w) v is computed as conj(w conj(v)), which needs no second array of weights.
        spokes = np.empty_like(self._weights)
        for given, seen, mirrored in self._aliases():
            (np.positive if mirrored else np.conjugate)(spectrum[seen], out=spokes[given])
        del spectrum
        spokes *= self._weights
        image = transform.adjoint(np.conjugate(spokes, out=spokes))
        image *= 2  # for the negative frequencies
        return image

    def _aliases(self) -> Iterator[tuple[slice, slice, bool]]:
        """Yield runs of frequencies, those that the bins take them for, and if the sign flips."""
        length, count = self._length, len(self._weights)
        for zero in range(0, count, length):
            turn, end = min(zero + length // 2 + 1, count), min(zero + length, count)
            yield slice(zero, turn), slice(0, turn - zero), False
            if turn < end:
                yield slice(turn, end), slice(zero + length - turn, zero + length - end, -1), True
