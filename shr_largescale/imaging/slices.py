"""Parallel projections by the Fourier slice theorem.

The transform of the projection at angle θ is that of the image along the line through the origin
at θ. Sampling that line at steps of 1/P makes the projection repeat with period P.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft

from .base import Array, complex_type
from .nufft import OVERSAMPLING, RealTransform

# In cycles per pixel. The response falls from 1 to 0 between these two, about the Nyquist
# frequency of the pixels. A sharp cut would make every edge ring across the whole detector.
PASS, STOP = 0.4, 0.6
# In pixels: how far the ripples of that fall reach beyond the image's shadow.
_RIPPLES = 10


def reach(size: int) -> float:
    """Return the distance from the axis beyond which a ray sees nothing of the image."""
    return size / math.sqrt(2) + _RIPPLES


class _Spokes:
    """The image's transform along each angle's line. Detectors of equal period share one."""

    def __init__(self, size: int, angles: Array, period: float, dtype: np.dtype[Any]) -> None:
        self._arguments = size, angles, period, dtype
        self.frequencies = f = np.arange(math.ceil(STOP * period)) / period
        down, across = np.outer(-np.sin(angles), f), np.outer(np.cos(angles), f)
        self.transform = RealTransform(size, down, across, dtype)
        down, across = down.astype(dtype), across.astype(dtype)
        fall = np.cos(np.pi / 2 * np.clip((f - PASS) / (STOP - PASS), 0, 1)) ** 2
        # The transform of a square pixel.
        self.weights = np.sinc(down) * np.sinc(across) * (fall / period).astype(dtype)
        if size % 2 == 0:
            # The axis is half a pixel before pixel size // 2, in both directions.
            shift = np.pi * (down + across)
            self.weights = self.weights * (np.cos(shift) - 1j * np.sin(shift))

    def __reduce__(self) -> tuple[Any, ...]:
        # FINUFFT's plans cannot be pickled.
        return _Spokes, self._arguments


_IN_USE: weakref.WeakValueDictionary[Any, _Spokes] = weakref.WeakValueDictionary()


class Projections:
    """Line integrals at each angle, at distances ``start + spacing * arange(bins)`` from the axis.

    The constructor takes no memory. `prepare` does, and `numbers` says how much.
    """

    def __init__(
        self, size: int, angles: Array, bins: int, start: float, spacing: float, dtype: Any
    ) -> None:
        self._size, self._angles, self._bins, self._dtype = size, angles, bins, np.dtype(dtype)
        ends = np.clip([(end * reach(size) - start) / spacing for end in (-1, 1)], 0, bins)
        first, last = math.ceil(ends[0]), math.ceil(ends[1])
        self._lit, self._count = slice(first, last), last - first
        self._start = start + first * spacing if self._count else 0.0
        furthest = max(abs(self._start), abs(self._start + max(self._count - 1, 0) * spacing))
        # The next copy of the shadow must begin beyond the furthest bin that the shadow can light.
        self._length = max((furthest + reach(size)) / spacing, self._count)
        self._spacing = spacing

    def numbers(self) -> float:
        """Return about how many real numbers are held at the peak of a product."""
        points = len(self._angles) * (STOP * (self._length + 1) * self._spacing + 1)
        detector = len(self._angles) * (2 * self._length + self._bins)
        return 3 * (OVERSAMPLING * self._size) ** 2 + 20 * points + detector

    def prepare(self) -> None:
        self._length = scipy.fft.next_fast_len(math.ceil(self._length), real=True)
        period = self._length * self._spacing
        key = (self._size, self._angles.tobytes(), period, self._dtype)
        self._spokes = _IN_USE.get(key) or _Spokes(self._size, self._angles, period, self._dtype)
        _IN_USE[key] = self._spokes
        shift = np.exp(2j * np.pi * self._start * self._spokes.frequencies)
        # Every frequency but 0 stands for its negative too.
        shift[0] /= 2
        self._weights = self._spokes.weights * shift.astype(complex_type(self._dtype))

    def forward(self, image: Array) -> Array:
        transform, length = self._spokes.transform, int(self._length)
        spokes = transform.forward(image)
        spokes *= self._weights
        spectrum = np.zeros((len(spokes), length // 2 + 1), spokes.dtype)
        for given, seen, mirrored in self._aliases():
            spectrum[:, seen] += spokes[:, given].conj() if mirrored else spokes[:, given]
        del spokes
        # irfft adds no conjugate to the frequencies that are their own negatives.
        spectrum[:, [0] if length % 2 else [0, -1]] *= 2
        rows = scipy.fft.irfft(spectrum, length, norm="forward", workers=transform.workers())
        sinogram = np.zeros((len(rows), self._bins), self._dtype)
        sinogram[:, self._lit] = rows[:, : self._count]
        return sinogram

    def adjoint(self, sinogram: Array) -> Array:
        transform = self._spokes.transform
        rows = 2 * sinogram[:, self._lit]
        spectrum = scipy.fft.rfft(rows, int(self._length), workers=transform.workers())
        # conj(w) v is computed as conj(w conj(v)), which needs no second array of weights.
        spokes = np.empty_like(self._weights)
        for given, seen, mirrored in self._aliases():
            spokes[:, given] = spectrum[:, seen] if mirrored else spectrum[:, seen].conj()
        del spectrum, rows
        spokes *= self._weights
        return transform.adjoint(np.conjugate(spokes, out=spokes))

    def _aliases(self) -> Iterator[tuple[slice, slice, bool]]:
        """Yield runs of frequencies, those that the bins take them for, and if the sign flips."""
        length, count = int(self._length), self._weights.shape[1]
        for zero in range(0, count, length):
            turn, end = min(zero + length // 2 + 1, count), min(zero + length, count)
            yield slice(zero, turn), slice(0, turn - zero), False
            if turn < end:
                yield slice(turn, end), slice(zero + length - turn, zero + length - end, -1), True
