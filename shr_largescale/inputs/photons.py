"""From photon counts, in any units and with a camera's offset, to their misfit.

With the gain g, an offset and read noise, a value of mean m has the variance g·(m − b) (Foi,
Trimeche, Katkovnik and Egiazarian, 2008). So y − b is g times a nearly Poisson variable (Snyder,
Hammoud and White, 1993). g only scales the deviance, and so goes into α. b is read from y.
"""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ..terms import Deviance
from ..terms.base import Array
from .arrays import in_precision, is_complex
from .model import Model
from .shapes import Flat

# The variance is measured in this many groups of points of like brightness.
_GROUPS = 12
_LEAST_IN_GROUP = 40
_MOST_POINTS = 2**18
# A fitted value counts as other than zero beyond this many standard errors.
_SURE = 4
# Raising the values below b to b may add at most this share of the light.
_MOST_CLIPPED = 0.005


def read_counts(model: Model, y: Flat, base: float | None) -> tuple[Flat, Deviance]:
    """Return y, with what lies below b raised to it, and its misfit. ``base`` is b, if known."""
    if is_complex(y.values) or model.wants_complex:
        raise ValueError('likelihood="poisson" needs a real A and real counts.')
    weights = 1.0 if model.weights is None else model.weights
    seen = np.isfinite(y.values) & (weights > 0)
    values = in_precision(np.where(seen, y.values, np.nan), np, model.single)
    if base is None and seen.any():
        base = baseline(values.reshape(model.columns, *model.operator.dimsd))
    base = base or 0.0

    counts = np.where(seen, np.maximum(values - base, 0), 0)
    typical = float(counts.sum() / max(seen.sum(), 1)) or 1.0
    raised = np.where(values < base, base, y.values).astype(values.dtype)
    return y._replace(values=raised), Deviance(weights * counts, weights * typical, typical)


def baseline(y: Array) -> float:
    """Return b for an array of shape (columns, *dimsd), in which NaN marks what is missing.

    It is 0 unless the data rule that out. One that is too low costs little, as it leads toward
    least squares.
    """
    return min(_fitted_baseline(y), _highest_baseline(y))


def _highest_baseline(y: Array) -> float:
    """Return the b at which raising the values below it adds `_MOST_CLIPPED` of the light."""
    values = np.sort(y[np.isfinite(y)].astype(float))
    # For each value taken as b, these are the light that would be added, and the light above b.
    added = np.arange(1, len(values) + 1) * values - np.cumsum(values)
    light = values.sum() - len(values) * values
    excess = added - _MOST_CLIPPED * light
    end = np.searchsorted(excess, 0) + 1
    return float(np.interp(0, excess[:end], values[:end]))


def _fitted_baseline(y: Array) -> float:
    """Fit the line variance = g·(mean − b). Return b, or 0 unless the data show that clearly."""
    groups = _noise_by_brightness(y)
    if groups is None:
        return 0.0
    means, variances, count = groups
    if not (np.ptp(means) and variances.any()):
        return 0.0

    # Neighbouring values of the detail are correlated, so only about one in four counts.
    errors = np.sqrt(8 / count) * np.maximum(variances, 0.02 * variances.max())
    line, covariance = np.polyfit(means, variances, 1, w=1 / errors, cov="unscaled")
    misfits = (np.polyval(line, means) - variances) / errors
    reduced_chi_square = np.sum(misfits**2) / (len(means) - 2)
    gain, intercept = line
    gain_error, intercept_error = np.sqrt(np.diag(covariance) * max(reduced_chi_square, 1))

    is_a_line = reduced_chi_square < _SURE**2
    if is_a_line and gain > _SURE * gain_error and abs(intercept) > _SURE * intercept_error:
        return float(-intercept / gain)
    return 0.0


def _noise_by_brightness(y: Array) -> tuple[Array, Array, int] | None:
    """Return the mean and the noise's variance in groups of like brightness, and a group's size.

    The noise is read from fourth differences, which a smooth image hardly has. They are taken along
    the last one or two long axes. The result is None if there are too few points.
    """
    axes = [axis for axis in range(1, y.ndim) if y.shape[axis] >= 8][-2:]
    detail = mean = y.astype(float)
    for axis in axes:
        order = 4 // len(axes)
        stencil = np.poly(np.ones(order))
        detail = np.diff(detail, order, axis) / np.linalg.norm(stencil)
        mean = scipy.ndimage.correlate1d(mean, np.full(5, 0.2), axis)
        mean = mean.take(np.arange(detail.shape[axis]) + order // 2, axis)
    known = np.flatnonzero(np.isfinite(mean))
    known = known[:: 1 + len(known) // _MOST_POINTS]
    if not axes or len(known) < _GROUPS * _LEAST_IN_GROUP:
        return None

    by_brightness = known[np.argsort(mean.flat[known], kind="stable")]
    # The brightest group is left out. It holds the edges and the stars, whose detail is no noise.
    groups = np.array_split(by_brightness, _GROUPS)[:-1]
    means = np.array([mean.flat[group].mean() for group in groups])
    variances = np.array([np.mean(detail.flat[group] ** 2) for group in groups])
    return means, variances, len(groups[0])
