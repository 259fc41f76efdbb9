"""The views of a scan, continued beyond the detector, weighted, and convolved with the ramp filter.

    q = h ∗ (w · y),    h(0) = 1/4,    h(n) = −1/(πn)² for odd n,    h(n) = 0 for even n.

h is the kernel of |f| up to the Nyquist frequency. Sampling h, and not |f|, keeps the mean of the
picture right. q is not 0 beyond the detector, and the picture's corners need it there.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from ...arrays.threads import thread_count
from ..operators.base import Array

_WIDEST = 2  # An object is taken to be at most this many times as wide as the field of view.


class RampFilter:
    """For a detector of ``bins`` with the axis at ``centre``, and q within ``reach`` bins of that.

    Attributes
    ----------
    ends
        Those of the detector, in bins from the axis.
    offsets
        Those of the bins of a view that has been `continued`.
    frequencies
        Those of the transform along the detector, in cycles per bin.
    centre
        The place of the axis in q, in bins.
    """

    def __init__(self, bins: int, centre: float, reach: float) -> None:
        self.ends = (-centre - 0.5, bins - centre - 0.5)
        self._radius = max(map(abs, self.ends))
        self._margin = math.ceil(_extension(self._radius, _WIDEST))
        self.offsets = np.arange(-self._margin, bins + self._margin) - centre

        first = math.floor(centre - reach)
        self._count = math.ceil(centre + reach) + 1 - first
        self.centre = centre - first
        # The circular convolution is the linear one up to lags of half its length.
        longest_lag = math.ceil(abs(self.offsets).max() + reach) + 1
        self._length = 2 * scipy.fft.next_fast_len(longest_lag + 1, real=True)
        self.frequencies = scipy.fft.rfftfreq(self._length)
        # The shift brings the first bin of q to the start of the result.
        kernel = np.roll(_kernel(self._length), -(first + self._margin))
        self._response = scipy.fft.rfft(kernel)

    def continued(self, views: Array) -> Array:
        """Let each line fall to 0 beyond the detector, as the shadow of an even disc would.

        A step at the end would put a bright rim on the picture. The disc's chord at the end is
        √(1 − 1 / overhang²) times its longest, where the overhang is its width over the detector's.
        """
        ends = views[..., [0, -1]]
        # A parabola through the ends with the line's mean has this top, which no outlier moves far.
        longest = (3 * abs(views).mean(axis=-1, keepdims=True) - abs(ends)) / 2
        longest = np.maximum(longest, abs(ends)) + np.finfo(views.dtype).tiny
        overhang = np.maximum(1 - (ends / longest) ** 2, _WIDEST**-2) ** -0.5
        lengths = np.maximum(_extension(self._radius, overhang), 1).astype(views.dtype)
        beyond = np.arange(1, self._margin + 1, dtype=views.dtype)
        tails = ends[..., None] * np.maximum(1 - beyond / lengths[..., None], 0)
        return np.concatenate([tails[..., 0, ::-1], views, tails[..., 1, :]], axis=-1)

    def filtered(self, lines: Array, window: Array | float = 1.0, fine: int = 1) -> Array:
        """Return q for lines at the ``offsets``, with ``fine`` samples in each bin.

        The ``window`` multiplies each of the ``frequencies``.
        """
        response = fine * window * self._response
        if fine > 1:  # The Nyquist frequency now stands for its negative too.
            response[-1] /= 2
        spectrum = scipy.fft.rfft(lines, self._length, workers=thread_count())
        spectrum *= response.astype(spectrum.dtype)
        q = scipy.fft.irfft(spectrum, fine * self._length, workers=thread_count())
        return np.ascontiguousarray(q[..., : fine * self._count])


def _extension(radius: float, overhang: Array | float) -> Array | float:
    """Return the length of a linear fall with the area of the disc's shadow beyond ``radius``.

    That shadow is nearly a parabola on its side, which fills two thirds of its rectangle.
    """
    return 4 / 3 * (overhang - 1) * radius


def _kernel(length: int) -> Array:
    lags = scipy.fft.fftfreq(length, 1 / length).round()
    is_odd = lags % 2 == 1
    kernel = np.zeros(length)
    kernel[is_odd] = -1 / (np.pi * lags[is_odd]) ** 2
    kernel[0] = 1 / 4
    return kernel
