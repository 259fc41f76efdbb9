"""How the values of a sinogram depart from their neighbours. The look of them only proposes.

The arrays have the views on the first axis, and the bins on the last.
"""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ..operators.base import Array


def filled(values: Array, bad: Array) -> Array:
    """Return a copy with bad values interpolated along the detector, and empty lines zero."""
    result = np.where(bad, 0, values)
    bins = np.arange(values.shape[-1])
    for line in map(tuple, np.argwhere(bad.any(axis=-1) & ~bad.all(axis=-1))):
        gaps = bad[line]
        result[line][gaps] = np.interp(bins[gaps], bins[~gaps], result[line][~gaps])
    return result


def spikes(values: Array) -> Array:
    """Return each value less the median of five bins about it. That is 0 on a slope or a step."""
    # Comparisons are several times as fast as a general filter.
    a, b, c, d, e = (values[..., k : values.shape[-1] - 4 + k] for k in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(d, e))
    high = np.minimum(np.maximum(a, b), np.maximum(d, e))
    median = np.clip(c, np.minimum(low, high), np.maximum(low, high))
    # At the ends, a value may lie anywhere between the last median and the slope that leads to it.
    ends = [(0, 0)] * (values.ndim - 1) + [(2, 2)]
    level = np.pad(median, ends, "edge")
    sloped = 2 * np.pad(median, ends, "reflect", reflect_type="odd") - level
    return values - np.clip(values, np.minimum(level, sloped), np.maximum(level, sloped))


def roughness(values: Array) -> Array:
    """Return the largest second difference along the detector, at each bin or beside it."""
    bends = np.abs(scipy.ndimage.correlate1d(values, [1, -2, 1], mode="nearest"))
    return scipy.ndimage.maximum_filter1d(bends, 3)


def mirrored(profiles: Array, centre: float) -> Array:
    """Return the value at each bin's mirror image about the centre, or 0 off the detector."""
    places = np.arange(profiles.shape[-1])
    return np.array([np.interp(2 * centre - places, places, row, 0, 0) for row in profiles])


def unshifted(values: Array, shifts: Array) -> Array:
    """Move each view of a (views, bins) sinogram back by its shift."""
    views, bins = np.indices(values.shape)
    return scipy.ndimage.map_coordinates(values, [views, bins + shifts[:, None]], mode="nearest")
