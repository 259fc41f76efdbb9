"""Values that are no measurement at all. They need no fit, as no object could cause them."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from .residual import least_error

# A floor of 10⁻³ on the transmission gives 6.9. Lower values may be true, and much higher ones are
# no logarithms.
_FLOORS = 6, 100
_GAP = 0.7, 0.9  # of the highest value. Nothing lies in between if the highest ones are clipped.
_WIDEST = 15  # bins of a run that is stuck, and some of its neighbours


def missing_values(values: Array) -> Array:
    """Mark what is not finite, is clipped, or does not vary. The shape is (views, rows, bins)."""
    missing = ~np.isfinite(values)
    values = np.where(missing, 0, values)
    return missing | _blank_views(values) | _stuck_columns(values) | _clipped(values)


def _clipped(values: Array) -> Array:
    """Counts that were raised to a floor before the logarithm sit together, far above the rest."""
    top = values.max()
    high = values > _GAP[1] * top
    stand_apart = 0 < values[~high].max(initial=0) < _GAP[0] * top
    return high & (stand_apart and _FLOORS[0] < top < _FLOORS[1])


def _blank_views(values: Array) -> Array:
    """A view that is the same in every bin has not even noise, unless most are so."""
    blank = np.ptp(values, axis=2, keepdims=True) == 0
    return blank & (blank.mean(axis=0) < 0.5)


def _stuck_columns(values: Array) -> Array:
    """A pixel that never changes is stuck, if on both sides of it there are some that do."""
    change = np.median(abs(np.diff(values, axis=0)), axis=0) if len(values) > 8 else 0 * values[0]
    is_constant = np.ptp(values, axis=0) == 0
    is_moving = change > least_error(values)
    beside = scipy.ndimage.uniform_filter1d(is_moving, 2 * _WIDEST + 1, output=float, mode="mirror")
    return (is_constant & (beside > 0.6))[None]
