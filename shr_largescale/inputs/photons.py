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
from .arrays import is_complex
from .model import Model, in_precision
from .shapes import Flat

_GROUPS, _LEAST_IN_GROUP, _MOST_POINTS = 12, 40, 2**18
_SURE = 4  # standard errors
_MOST_CLIPPED = 0.005  # of the light


def read_counts(model: Model, y: Flat, base: float | None) -> tuple[Flat, Deviance]:
    """Return y, with what lies below b raised to it, and its misfit."""
    if is_complex(y.values) or model.wants_complex:
        raise ValueError('likelihood="poisson" needs a real A and real counts.')
    weights = 1.0 if model.weights is None else model.weights
    seen = np.isfinite(y.values) & (weights > 0)
    values = in_precision(np.where(seen, y.values, np.nan), np, model.single)
    if base is None:
        base = baseline(values.reshape(model.columns, *model.operator.dimsd)) if seen.any() else 0.0
    counts = np.where(seen, np.maximum(values - base, 0), 0)
    typical = float(counts.sum() / max(seen.sum(), 1)) or 1.0
    raised = np.where(values < base, base, y.values).astype(values.dtype)
    return y._replace(values=raised), Deviance(weights * counts, weights * typical, typical)


def baseline(y: Array) -> float:
    """Return b for an array of shape (columns, *dimsd), in which NaN marks what is missing.

    It is 0 unless the data rule that out. One that is too low costs little, as it leads toward
    least squares.
    """
    base = _fitted_baseline(y)
    values = np.sort(y[np.isfinite(y)].astype(float))
    below = np.arange(1, len(values) + 1) * values - np.cumsum(values)  # what each would clip
    light = values.sum() - len(values) * values
    most = np.searchsorted(below - _MOST_CLIPPED * light, 0)
    return min(
        base, float(np.interp(0, (below - _MOST_CLIPPED * light)[: most + 1], values[: most + 1]))
    )


def _fitted_baseline(y: Array) -> float:
    """Fit a line to the variance of the finest detail, over the mean of its neighbours."""
    axes = [axis for axis in range(1, y.ndim) if y.shape[axis] >= 8][-2:]
    detail = mean = y.astype(float)
    for axis in axes:
        order = 4 // len(axes)
        detail = np.diff(detail, order, axis) / np.linalg.norm(np.poly(np.ones(order)))
        mean = scipy.ndimage.correlate1d(mean, np.full(5, 0.2), axis)
        mean = mean.take(np.arange(detail.shape[axis]) + order // 2, axis)
    known = np.flatnonzero(np.isfinite(mean))
    known = known[:: 1 + len(known) // _MOST_POINTS]
    if not axes or len(known) < _GROUPS * _LEAST_IN_GROUP:
        return 0.0
    groups = np.array_split(known[np.argsort(mean.flat[known], kind="stable")], _GROUPS)
    means = np.array([mean.flat[group].mean() for group in groups])
    variances = np.array([np.mean(detail.flat[group] ** 2) for group in groups])
    # The brightest group holds the edges and the stars, whose detail is no noise.
    means, variances = means[:-1], variances[:-1]
    if not (np.ptp(means) and variances.any()):
        return 0.0
    # Neighbouring values of the detail are correlated, so only about one in four counts.
    errors = np.sqrt(8 / len(groups[0])) * np.maximum(variances, 0.02 * variances.max())
    line, covariance = np.polyfit(means, variances, 1, w=1 / errors, cov="unscaled")
    discord = np.sum(((np.polyval(line, means) - variances) / errors) ** 2) / (len(means) - 2)
    (gain, intercept), spread = line, np.sqrt(np.diag(covariance) * max(discord, 1))
    shown = discord < _SURE**2 and gain > _SURE * spread[0] and abs(intercept) > _SURE * spread[1]
    return float(-intercept / gain) if shown else 0.0
