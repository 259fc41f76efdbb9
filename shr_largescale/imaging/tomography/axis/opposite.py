"""The rotation centre from views that face each other, and so are mirror images about it.

Unlike the moments, this holds exactly for an object that the detector cuts off.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from ...operators.base import Array
from ...statistics import robust_std

_VIEWS = 4  # at each end of half a turn


def over_a_whole_turn(sinogram: Array, angles: Array) -> float:
    """Return the centre to half a bin, even near the detector's end. The ``angles`` ascend."""
    bins, place = sinogram.shape[1], np.interp(angles + np.pi, angles, np.arange(len(angles)))
    first = np.flatnonzero(angles + np.pi <= angles[-1])
    near, far = sinogram[first], sinogram[place[first].round().astype(int)]
    # Only what changes from view to view counts, so that neither air nor stripes match themselves.
    near, far = near - near.mean(axis=0), far - far.mean(axis=0)
    products = scipy.signal.fftconvolve(near, far, axes=1).sum(axis=0)
    energy = np.convolve((near**2 + far**2).sum(axis=0), np.ones(bins))
    mismatch = (1 - 2 * products / (energy + 1e-9 * energy.max() + 1e-300))[5:-5]
    return float(mismatch.argmin() + 5) / 2


def over_half_a_turn(sinogram: Array, angles: Array) -> tuple[float, float]:
    """Return the centre at which the last views run on into the first, and its standard error.

    A point within the detector's reach moves only so far from view to view, so the transform of
    a sinogram lies in a double wedge. A jump where the views meet their mirror images puts energy
    outside it (Vo, Drakopoulos, Atwood and Reinhard, 2014). The ``angles`` ascend evenly from 0.
    """
    bins, step = sinogram.shape[1], np.diff(angles).mean()
    sinogram = sinogram[angles < np.pi - step / 2]
    ends = np.vstack([sinogram[-_VIEWS:], sinogram[:_VIEWS]])
    ends -= scipy.ndimage.gaussian_filter1d(ends, bins / 40)
    ends *= np.hanning(2 * _VIEWS + 2)[1:-1, None]
    ends *= scipy.signal.windows.tukey(bins, 0.2)
    last, first = scipy.fft.rfft(ends, 2 * bins).reshape(2, _VIEWS, -1)
    # The product of two views a lag apart adds this to the energy outside the wedge.
    edge = np.minimum(np.pi * bins * step * scipy.fft.rfftfreq(2 * bins) + np.pi / _VIEWS, np.pi)
    lags = (_VIEWS + np.arange(_VIEWS) - np.arange(_VIEWS)[:, None])[..., None]
    match = scipy.fft.irfft(np.einsum("if,jf,ijf->f", last, first, np.sin(lags * edge) / lags))
    peak = int(match[1:-1].argmax()) + 1
    left, here, right = match[peak - 1 : peak + 2]
    if not (bend := 2 * here - left - right) > 0 or here < 4 * match.std():
        return (bins - 1) / 2, math.inf
    # Away from the peak, the slope of the match is all chance.
    chance = robust_std(np.diff(match[bins // 2 : -bins // 2]))
    return float(peak + (right - left) / 2 / bend) / 2, float(chance / bend) / 2
