"""The bins that see only air, and the level of the beam that they show."""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from .shadow import noise_level


def air_columns(sinogram: Array, angles: Array, largest_stripe: float | None = None) -> Array:
    """Mark the bins, from each end of the detector inward, that no view shows the object in.

    Such bins rise and fall together from view to view, and differ only by their stripes.
    """
    views, bins = sinogram.shape
    air = np.zeros(bins, bool)
    if views < 8 or bins < 16:
        return air
    profile = np.median(sinogram, axis=0)
    contrast = np.median(np.ptp(np.quantile(sinogram, [0.02, 0.98], axis=1), axis=0))
    for end in (slice(None), slice(None, None, -1)):
        apart = sinogram[:, end][:, 1 : bins // 2] - sinogram[:, end][:, :1]
        # A faint object shows in the means of runs of views, which are less noisy.
        apart = np.array([run.mean(axis=0) for run in np.array_split(apart, min(views, 24))])
        noise = np.median(np.std(np.diff(apart[:, :3], axis=0), axis=0)) / np.sqrt(2)
        step = profile[end][1 : bins // 2] - profile[end][0]
        alike = (apart.std(axis=0) < 2 * noise + 0.005 * contrast) & (
            abs(step) < (largest_stripe or contrast / 8)
        )
        count = 1 + int(np.logical_and.accumulate(alike).sum())
        level = np.median(profile[end][:count])
        # A smooth object that is cut off also looks alike over a few bins, but at a high level.
        air[end][:count] = level < 0.25 * contrast or (count > bins / 16 and level < 0.5)
        air[end][:count] &= count > 2 and not _is_local(sinogram[:, end], count, contrast)
    # With no shadow beside them, they may as well see an even object that is wider than the beam.
    return air & (0 < air.sum() < bins - 1 and not _is_slab(sinogram[:, air].mean(axis=1), angles))


def beam_levels(sinogram: Array, angles: Array) -> Array | None:
    """Return the value of air in each view, if that is clearly not zero."""
    if not (air := air_columns(sinogram, angles)).any():
        return None
    profile = np.median(sinogram[:, air], axis=0)
    deviations = sinogram[:, air] - profile
    levels = deviations.mean(axis=1)
    noise = np.std(deviations - levels[:, None]) / np.sqrt(air.sum() - 1)
    changes = levels.std() > 2 * noise + 0.001 * sinogram.max()
    # Neighbouring bins may share their stripe, so their scatter says little of their mean.
    constant = np.median(profile)
    is_off = changes or abs(constant) > 2 * profile.std() + 0.002 * sinogram.max()
    levels = constant * is_off + levels * changes
    return levels if levels.any() else None


def _is_local(sinogram: Array, count: int, contrast: float) -> bool:
    """Whether the first bins change without the rest of the view, as under an object's rim."""
    level, mean = sinogram[:, :count].mean(axis=1), sinogram.mean(axis=1)
    noise = noise_level(sinogram[:, :count].T) / np.sqrt(count)
    is_large = level.std() > 2 * noise + 0.01 * contrast
    return bool(is_large and np.std(mean - level) > mean.std() + level.std() / 2)


def _is_slab(levels: Array, angles: Array) -> bool:
    """Whether the levels are those of a slab that fills the beam, as in a tilt series."""
    if levels.min() <= 0:
        return False
    waves = np.transpose([np.cos(angles), np.sin(angles)])
    left = 1 / levels - waves @ np.linalg.lstsq(waves, 1 / levels)[0]
    return bool(left.std() < 0.3 * np.std(1 / levels))
