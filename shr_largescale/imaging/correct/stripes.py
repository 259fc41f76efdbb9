"""The offsets that uneven detector pixels add to every view, which would become rings.

The median over the views of the second difference along the detector is D(offsets) plus a part
from the object. The offsets are unrelated from pixel to pixel, and the same in every view. The
object's part is small, except at a true ring, which shows on both sides of the rotation centre.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.ndimage
from numpy.typing import NDArray

from .shadow import MAD

Array = NDArray[Any]


def stripe_offsets(sinogram: Array, angles: Array, centre: float | None) -> Array:
    """Return each column's offset. All are zero unless some stand out from the noise.

    Without a ``centre``, a thin ring in the object is taken for a pair of stripes.
    """
    views, bins = sinogram.shape
    if views < 8 or bins < 16:
        return np.zeros(bins)
    # In this order, the two halves of the scan see the object from different sides, even if it is
    # an upright one whose left mirrors its right.
    order = np.argsort((angles + np.pi / 4) % np.pi)
    bends = np.ascontiguousarray(np.diff(sinogram[order], 2).T)
    bend = np.median(bends, axis=1).astype(float)
    spread = MAD * np.median(np.abs(bends - bend[:, None]), axis=1)
    # The variance of a median is π/2 times that of a mean.
    chance = scipy.ndimage.correlate1d(spread**2, [1 / 3] * 3) * np.pi / 2 / views
    common = _common_variance(bends)
    variance = common + _lone_stripes(bend, np.sqrt(chance), centre, sinogram.max()) ** 2
    if not variance.any():
        return np.zeros(bins)
    # The two parts are split by their variances. The object's is learnt from what is left to it,
    # starting from everything, so that the edge of a round object is not worn away.
    chance += 1e-6 * variance.max()
    left = bend
    for _ in range(8):
        own = chance + scipy.ndimage.gaussian_filter1d(left**2, 1.5)
        offsets = _split(bend, variance, own)
        left = bend - np.diff(offsets, 2)
    return offsets


def _common_variance(bends: Array) -> float:
    """Return the variance of ordinary offsets: what the two halves of the scan have in common."""
    # One more difference hides the smooth curve of a round object. It gives white noise 20 times
    # its variance.
    first, second = (np.diff(np.median(half, axis=1)) for half in np.array_split(bends, 2, axis=1))
    both, apart = ((MAD * np.median(np.abs(first + sign * second))) ** 2 for sign in (1, -1))
    significant = both > apart * (1 + 16 / np.sqrt(len(first)))
    return float(both - apart) / 80 if significant else 0.0


def _lone_stripes(bend: Array, noise: Array, centre: float | None, peak: float) -> Array:
    """Return the height of each bump, up to four columns wide, that has no mirror image."""
    heights = np.zeros(len(bend) + 2)
    total = np.concatenate([[0], np.cumsum(bend)])
    for width in (4, 3, 2, 1):
        # A bump of height h bends the profile by h on each side, and by −2h in all within.
        within = (total[1 : -1 - width] - total[1 + width : -1]) / 2
        signs = np.array([bend[: -1 - width], within, bend[1 + width :]])
        least, most = np.abs(signs).min(axis=0), np.abs(signs).max(axis=0)
        limit = 4 * np.maximum(noise[: -1 - width], noise[1 + width :])
        alike = np.abs(np.sign(signs).sum(axis=0)) == 3
        for start in np.flatnonzero(alike & (most < 3 * least) & (least > limit)):
            # Entry k of the bends is about column k + 1.
            mirror = math.inf if centre is None else 2 * centre - (start + (3 + width) / 2)
            opposite = bend[np.abs(np.arange(1, len(bend) + 1) - mirror) < width / 2 + 0.5]
            # On the axis a bump is its own mirror image. One faint column is no object.
            faint = width == 1 and abs(mirror - start - 2) < 1 and abs(within[start]) < peak / 5
            if faint or not np.any(opposite / within[start] < -1 / (2 * width)):
                heights[start + 2 : start + 2 + width] = within[start]
    return heights


def _split(bend: Array, variance: Array, own: Array) -> Array:
    """Return V D*(D V D* + own)⁻¹ bend, the expected offsets if they have the variances V."""
    bands = np.zeros((3, len(bend)))
    bands[0] = np.convolve(variance, [1, 4, 1], "valid") + own
    bands[1, :-1] = -2 * (variance[1:-2] + variance[2:-1])
    bands[2, :-2] = variance[2:-2]
    return variance * np.convolve(scipy.linalg.solveh_banded(bands, bend, lower=True), [1, -2, 1])
