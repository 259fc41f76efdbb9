"""Rays that few photons came through, and that are noisier than the others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from .base import Fault, Revision
from .model import Model
from .residual import Residual

# No ray counts as less noisy than this share of the usual ray through the object, since the model
# has an error too. None counts as more than so many times noisier than that, as it would slow the
# solve, and blur dense objects.
_LEAST_VARIANCE, _MOST_VARIANCE = 1 / 3, 30
# The weights must lower the variance by these factors: in the residual, and in theory.
_WORTHWHILE = 2
_EXPECTED = 1.8


@dataclass(frozen=True, eq=False)
class CountingNoise(Fault):
    """The variance of a line integral y is one over its counts, and so goes with exp(y).

    ``usual`` is the y up to which a ray has the weight 1, or None while there are no weights.
    """

    usual: float | None = None

    def applied(self, model: Model) -> Model:
        if self.usual is None:
            return model
        # A weight from the ray's own count would favour those that happened to count more.
        expected = scipy.ndimage.uniform_filter1d(model.values, 3)
        return model._replace(weights=model.weights * self._weights(expected))

    def revised(self, residual: Residual) -> Revision | None:
        if self.usual is not None:
            return None
        seen = residual.model.weights > 0
        fitted = residual.fitted[seen]
        through = fitted[fitted >= 0.05 * np.quantile(fitted, 0.99)]
        new = CountingNoise(max(float(np.median(through) + np.log(_LEAST_VARIANCE)), 0))
        weights = new._weights(fitted)
        # The residual alone will not do, for the model's own error is largest in dense objects too.
        expected = np.exp(fitted.astype(float) - fitted.max())
        squares = residual.varying[seen].astype(float) ** 2
        is_expected = _variance_ratio(weights, expected) > _EXPECTED
        if not (is_expected and _variance_ratio(weights, squares) > _WORTHWHILE):
            return None
        return Revision(new, np.inf)  # They go first, or the noisiest rays would pass for zingers.

    def repairs(self, model: Model) -> dict[str, Any]:
        return {"weighted views": 0 if self.usual is None else len(model.values)}

    def _weights(self, attenuation: Array) -> Array:
        assert self.usual is not None
        return np.exp(-np.clip(attenuation - self.usual, 0, np.log(_MOST_VARIANCE, dtype="f4")) / 2)


def _variance_ratio(weights: Array, variances: Array) -> float:
    """Return the factor by which the weights lower the mean variance."""
    weighted = np.average(variances, weights=weights**2)
    return float(np.mean(variances) / weighted) if weighted else 1.0
