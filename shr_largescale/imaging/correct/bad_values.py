"""Finding the values of a sinogram that say nothing about the object."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from .shadow import MAD, noise_level

Array = NDArray[Any]


def find_bad_values(sinogram: Array, angles: Array) -> tuple[Array, Counter[str]]:
    """Return a mask of the values to drop, and how many there are of each kind.

    Each test asks for something that no object can cause, since a false alarm loses data.
    """
    order = np.argsort(angles)
    values, theta = sinogram[order], angles[order]
    bad = ~np.isfinite(values)
    bad |= _clipped(np.where(bad, 0, values))
    lost, dead = (np.asarray(bad.all(axis)) for axis in (1, 0))
    missing, zingers = bad.copy(), np.zeros_like(bad)
    if min(np.sum(~lost), np.sum(~dead)) >= 8:
        values = filled(values, bad)
        lost[~lost] = _lost_projections(values[~lost])
        dead |= _dead_columns(values[~lost])
        zingers[~lost] = _zingers(filled(values[~lost], bad[~lost] | dead), theta[~lost])
    whole = lost[:, None] | dead
    found = {
        "lost projections": lost,
        "dead columns": dead,
        "missing values": missing & ~whole,
        "zingers": zingers & ~whole & ~missing,
    }
    bad[order] = whole | missing | zingers
    return bad, +Counter({kind: int(mask.sum()) for kind, mask in found.items()})


def filled(sinogram: Array, bad: Array) -> Array:
    """Return a copy with bad values interpolated along the detector, and empty views zero."""
    values, bins = np.where(bad, 0, sinogram), np.arange(sinogram.shape[1])
    for view in np.flatnonzero(bad.any(axis=1) & ~bad.all(axis=1)):
        gaps = bad[view]
        values[view, gaps] = np.interp(bins[gaps], bins[~gaps], values[view, ~gaps])
    return values


def _clipped(values: Array) -> Array:
    """Counts that were raised to a floor before the logarithm sit together, far above the rest."""
    top = values.max()
    high = values > 0.9 * top
    # A floor of 1e-3 gives 6.9. Lower values may be true, and much higher ones are no logarithms.
    return high & (6 < top < 100 and 0 < values[~high].max(initial=0) < 0.7 * top)


def _lost_projections(values: Array) -> Array:
    """Every view sees the same mass, or nearly that of its neighbours if the object is cut off."""
    # Capping each view at the usual peak keeps a few clipped values from condemning it.
    peak = np.median(np.abs(values).max(axis=1))
    mass = np.minimum(values, 2 * peak).mean(axis=1)
    usual = scipy.ndimage.median_filter(mass, min(21, len(mass) - 1) | 1, mode="reflect")
    change = np.abs(mass - usual)
    lost = change > np.maximum(0.3 * np.abs(usual), 8 * MAD * np.median(change))
    blank = np.ptp(values, axis=1) == 0
    # A run of flats among the views is too long for the neighbours to show it.
    contrast = values.std(axis=1)
    blank |= (contrast < 0.2 * np.median(contrast)) & (abs(mass) < 0.5 * np.median(abs(mass)))
    lost |= blank & (not blank.all())
    return lost if np.sum(~lost) >= 8 else np.zeros_like(lost)


def _dead_columns(values: Array) -> Array:
    """Neighbouring pixels vary alike from view to view. A dead one is far quieter, or wilder."""
    activity = np.abs(np.diff(values, axis=0))
    moving, typical = activity.mean(axis=0), np.quantile(activity, 0.75, axis=0)
    around = scipy.ndimage.median_filter(typical, max(11, len(typical) // 8 | 1), mode="mirror")
    # Exact data are constant in air, too, but zero there all the way to the detector's end.
    rounding = 1e-5 * np.median(np.abs(values).max(axis=1))
    silent = moving + rounding < 0.02 * around
    zero = np.abs(values).max(axis=0) == 0
    air = np.logical_and.accumulate(zero) | np.logical_and.accumulate(zero[::-1])[::-1]
    near = scipy.ndimage.median_filter(moving, 11, mode="mirror")
    wild = (typical > 10 * near) & (near > 0.1 * np.median(moving) + rounding)
    # One that fails in only some views stands out from those beside it by a changing amount.
    spike = values - _median_of_five(values)
    # A wire stands out where it turns back, too, but crosses the bins beside it on its way.
    change, rare = np.quantile(abs(spike - np.median(spike, axis=0)), [0.85, 0.975], axis=0)
    sides = [scipy.ndimage.median_filter(rare, 5, mode="nearest", origin=side) for side in (-2, 2)]
    erratic = change > 3 * np.max(sides, axis=0).clip(2 * max(noise_level(values), 100 * rounding))
    return (silent & ~air) | wild | erratic


def _zingers(values: Array, angles: Array) -> Array:
    """Mark spikes along the detector, unless the views on both sides show them too."""
    spike = values - _median_of_five(values)
    # The local roughness, of noise and object alike. The median over views leaves the spikes out.
    rough = np.abs(scipy.ndimage.correlate1d(values, [1, -2, 1], mode="mirror"))
    rough = scipy.ndimage.uniform_filter(_median_of_five(rough.T).T, (5, 9)) / np.sqrt(6)
    floor = max(noise_level(values), 1e-3 * float(np.median(np.abs(values).max(axis=1))))
    view, column = np.nonzero(np.abs(spike) > 6 * np.maximum(MAD * rough, floor))
    # A thin wire makes spikes as well, along a trace that moves by at most this from view to view.
    views, bins = values.shape
    speed = int(np.ceil(bins / 2 * np.median(np.diff(angles)))) + 1
    height, traced = spike[view, column], np.ones(len(view), bool)
    for offset in (-2, -1, 1, 2):
        other = view + offset
        other = np.where((other < 0) | (other >= views), view - 2 * offset, other)
        reach = min(speed * abs(offset), bins)
        places = (column[:, None] + np.arange(-reach, reach + 1)).clip(0, bins - 1)
        traced &= (spike[other[:, None], places] / height[:, None]).max(axis=1) > 1 / 4
    zingers = np.zeros(values.shape, bool)
    zingers[view[~traced], column[~traced]] = True
    return zingers


def _median_of_five(values: Array) -> Array:
    """Filter along the last axis, by comparisons: several times as fast as a general filter."""
    a, b, c, d, e = (values[:, k : values.shape[1] - 4 + k] for k in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(d, e))
    high = np.minimum(np.maximum(a, b), np.maximum(d, e))
    median = np.clip(c, np.minimum(low, high), np.maximum(low, high))
    return np.pad(median, ((0, 0), (2, 2)), mode="edge")
