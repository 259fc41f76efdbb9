"""What a fit leaves of the data, and how large that would be with no fault."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from ...statistics import Estimate, robust_std
from ..departures import roughness
from .model import Model

PRECISION = 1e-3
"""The share of the data's root mean square to which the model is never trusted."""

ALIASING = 0.06
"""The bins by which a sharp edge seems to move as it crosses the bins."""

_ROUGHEST = 0.1  # the share of the values from which the error at edges is read
# An error of the model, such as beam hardening, runs through a whole view, and through the whole
# scan. So at most this many of a view's values, or of the views, count as independent.
INDEPENDENT = 20


def least_error(values: Array) -> float:
    """Return the error that a value of these data is taken to have, even if they show no noise."""
    return max(PRECISION * float(np.median(abs(values).max(axis=-1))), 1e-30)


class Residual:
    """The ``model``'s values less the ``fitted`` projections, in the shape (views, rows, bins).

    Attributes
    ----------
    values
        The residual as the solver weighs it: without what it leaves to the stripes.
    column_means
        The weighted mean over the views, with that left in.
    """

    def __init__(self, model: Model, fitted: Array, discounted: Callable[[Array], Array]) -> None:
        self.model = model
        self.fitted = fitted
        self._discounted = discounted
        whole = model.values - fitted
        self.column_means = np.einsum("ijk,ijk->jk", model.shares(), whole)
        self.values = discounted(whole)
        self.size = float(np.sqrt(np.mean(np.square(fitted, dtype=float)))) or 1.0

    @cached_property
    def varying(self) -> Array:
        """The residual less its mean over the views."""
        return self.model.values - self.fitted - self.column_means

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the noise in a weighted value, from the finest detail."""
        both = self.model.weights[..., 1:] * self.model.weights[..., :-1]
        squares = np.sum(both * np.square(np.diff(self.varying), dtype=float)) / 2
        return float(np.hypot(np.sqrt(squares / max(np.count_nonzero(both), 1)), 1e-6 * self.size))

    @cached_property
    def mean_variance(self) -> Array:
        """The variance that each of the `column_means` would have in sound data."""
        # With few views, x leaves more than noise in each, and some of that in their mean.
        variance = np.sum((self.model.shares() * self.varying) ** 2, axis=0)
        # The pixels cannot draw a round edge exactly, and the centre is not exact either.
        mean = self.fitted.mean(axis=0) + self.column_means
        slope = abs(np.gradient(mean, axis=-1))
        return variance + (ALIASING * scipy.ndimage.maximum_filter1d(slope, 5)) ** 2

    @cached_property
    def standardised(self) -> Array:
        """The residual over its standard deviation in sound data, and 0 where it is left out.

        Pixels cannot draw an edge exactly. So the variance is σ² + (κ · roughness)², where both
        constants are read from the residual itself, by medians.
        """
        weights = self.model.weights
        seen = weights > 0
        rough = roughness(self.fitted) * weights / self.size + PRECISION
        values = self.values * weights / self.size
        at_edges = seen & (rough >= np.quantile(rough[seen], 1 - _ROUGHEST))
        sigma = max(robust_std(values[seen]), PRECISION)
        noise_share = min(sigma / max(robust_std(values[at_edges]), sigma), 1) ** 2
        kappa = robust_std(values[at_edges] / rough[at_edges]) * np.sqrt(1 - noise_share)
        return values / np.hypot(sigma, kappa * rough)

    @cached_property
    def slopes(self) -> Array:
        """How the fitted views change when they are shifted by one bin."""
        return self._discounted(-np.gradient(self.fitted, axis=-1))

    def steepness(self) -> Array:
        """Return the weighted norm of each view's slopes. It weighs that view's shift."""
        return np.sqrt(
            np.sum(np.square(self.model.weights * self.slopes, dtype=float), axis=(1, 2))
        )

    def energy(self, change: Any) -> float:
        """Return by how much the misfit falls if the residual holds ``change``, and loses it."""
        return float(np.sum(np.square(self.model.weights * change, dtype=float)))

    def in_each_view(self, pattern: Any, values: Array) -> Estimate:
        """Return the multiple of ``pattern`` in each view of ``values``, by least squares.

        A view that does not show the pattern has the multiple 0, with an infinite error.
        """
        weights = self.model.weights
        pattern = weights * pattern
        values = weights * values
        size, product, misfit = (
            np.einsum("ijk,ijk->i", a, b, dtype=float)
            for a, b in ((pattern, pattern), (pattern, values), (values, values))
        )
        count = np.minimum(np.count_nonzero(weights, axis=(1, 2)), INDEPENDENT)
        seen = size > 0
        multiples = np.divide(product, size, out=np.zeros_like(size), where=seen)
        variances = np.divide(misfit, count * size, out=np.full_like(size, np.inf), where=seen)
        return Estimate(multiples, np.sqrt(variances))
