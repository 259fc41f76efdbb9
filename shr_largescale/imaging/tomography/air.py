"""The bins that see only air."""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..statistics import noise_level
from .angles import fit_sinusoid

_RUNS = 24  # of views. A faint object shows in their means, which are less noisy.
# These are shares of the object's contrast: the least change that counts, the largest stripe, and
# the highest level of the beam that a few bins can show.
_FAINT, _STRIPE, _LEVEL = 0.005, 1 / 8, 1 / 4
_DIMMEST = 0.5  # the highest level that many bins can show


def air_columns(sinogram: Array, angles: Array, largest_stripe: float | None = None) -> Array:
    """Mark the bins, from each end of the detector inward, that no view shows the object in.

    ``sinogram`` has the shape (views, bins). Such bins rise and fall together from view to view,
    and differ only by their stripes.
    """
    air = np.zeros(sinogram.shape[1], bool)
    if min(sinogram.shape) < 8:
        return air
    contrast = np.median(np.ptp(np.quantile(sinogram, [0.02, 0.98], axis=1), axis=0))
    stripe = largest_stripe or _STRIPE * contrast
    for end in (slice(None), slice(None, None, -1)):
        count = _count_alike(sinogram[:, end], contrast, stripe)
        # Nothing attenuates less than air, so the other end must not lie below this one.
        rise = np.median(sinogram[:, end][:, :count]) - np.median(sinogram[:, end][:, -3:])
        air[end][:count] = rise < stripe and _is_air(sinogram[:, end], count, contrast)
    # With no shadow beside them, they may as well see an even object that is wider than the beam.
    has_shadow = air.sum() < len(air) - 1
    return air & (air.any() and has_shadow and not _is_slab(sinogram[:, air].mean(axis=1), angles))


def _count_alike(sinogram: Array, contrast: float, largest_stripe: float) -> int:
    """Return how many of the first bins, up to the middle, follow the very first."""
    apart = sinogram[:, 1 : sinogram.shape[1] // 2] - sinogram[:, :1]
    runs = np.array([run.mean(axis=0) for run in np.array_split(apart, min(len(apart), _RUNS))])
    noise = np.median(np.std(np.diff(runs[:, :3], axis=0), axis=0)) / np.sqrt(2)
    is_steady = runs.std(axis=0) < 2 * noise + _FAINT * contrast
    is_level = abs(np.median(apart, axis=0)) < largest_stripe
    return 1 + int(np.logical_and.accumulate(is_steady & is_level).sum())


def _is_air(sinogram: Array, count: int, contrast: float) -> bool:
    """Whether the first bins, which are alike, lie neither in a smooth object nor under its rim."""
    level = sinogram[:, :count].mean(axis=1)
    are_many = count > sinogram.shape[1] / 16
    is_low = np.median(level) < max(_LEVEL * contrast, _DIMMEST * are_many)
    # The beam's level changes a whole view, and a rim changes its end alone.
    noise = noise_level(sinogram[:, :count].T) / np.sqrt(count)
    changes = level.std() > 2 * (noise + _FAINT * contrast)
    mean = sinogram.mean(axis=1)
    is_local = changes and np.std(mean - level) > mean.std() + level.std() / 2
    return bool(count > 2 and is_low and not is_local)


def _is_slab(levels: Array, angles: Array) -> bool:
    """Whether the levels are those of a slab that fills the beam, as in a tilt series.

    The path through a slab goes with one over the cosine of its tilt.
    """
    if levels.min() <= 0:
        return False
    left = 1 / levels - fit_sinusoid(angles, 1 / levels)[1]
    return bool(left.std() < 0.3 * np.std(1 / levels))
