"""Values that are no measurement at all. They need no fit, as no object could cause them."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from ..shadow import MOST_VIEWS
from .residual import least_error

# A floor of 10⁻³ on the transmission gives 6.9. Lower values may be true, and much higher ones are
# no logarithms.
_FLOORS = 6, 100
_GAP = 0.7, 0.9  # of the highest value. Nothing lies in between if the highest ones are clipped.
_TIES = 0.05  # In noisy data, fewer than this share of the values equal their neighbours.
_WIDEST = 15  # bins of a run that is stuck, and some of its neighbours


def missing_values(values: Array) -> Array:
    """Mark what is not finite, is too large or clipped, or does not vary.

    The shape is (views, rows, bins).
    """
    missing = ~np.isfinite(values)
    values = np.where(missing, 0, values)
    return missing | _too_large(values) | _blank_views(values) | _stuck(values) | _clipped(values)


def _too_large(values: Array) -> Array:
    """No ray can meet more than the whole object, whose mass is about the sum of any view."""
    sizes = abs(values)
    mass = np.quantile(sizes.sum(axis=(1, 2), dtype=float), MOST_VIEWS)
    return sizes > (2 * mass or np.inf)


def _clipped(values: Array) -> Array:
    """Counts that were raised to a floor before the logarithm sit together, far above the rest."""
    top = values.max()
    high = values > _GAP[1] * top
    stand_apart = 0 < values[~high].max(initial=0) < _GAP[0] * top
    # So does the peak of a plate, in the two views of a turn that see it edge-on.
    is_often = high.any(axis=(1, 2)).sum() > 2
    return high & (stand_apart and is_often and _FLOORS[0] < top < _FLOORS[1])


def _blank_views(values: Array) -> Array:
    """A line of the detector that is the same in every bin has not even noise.

    That is no fault if most views of its row are so, and the other rows have no noise either.
    """
    blank = np.ptp(values, axis=2, keepdims=True) == 0
    is_rare = blank.mean(axis=0) < 0.5
    if is_rare.all() or blank.mean() >= 0.5:
        return blank & is_rare
    has_noise = np.mean(np.diff(values[~blank[..., 0]]) == 0) < _TIES
    return blank & (is_rare | has_noise)


def _stuck(values: Array) -> Array:
    """A pixel that never changes is stuck, if on both sides of it there are some that do."""
    change = np.median(abs(np.diff(values, axis=0)), axis=0) if len(values) > 8 else 0 * values[0]
    is_constant = np.ptp(values, axis=0) == 0
    is_moving = change > least_error(values * ~is_constant)
    beside = scipy.ndimage.uniform_filter1d(is_moving, 2 * _WIDEST + 1, output=float, mode="mirror")
    return (is_constant & (beside > 0.6))[None]
