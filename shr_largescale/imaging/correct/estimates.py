"""Estimates of the scanner's faults from the residual of a solve.

A fault joins the model only once the residual shows it, so a clean scan is solved as if it had
none. Each function returns the same `Faults` if it finds nothing to change.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from ..operators.base import Array
from .air import air_columns
from .faults import Faults, unshifted
from .moments import LOOSE, estimate_centre
from .stripes import filtered, fine_variance, parts, spectrum

# A fault is taken in if its estimates have this many times the variance that noise would give
# them, and is then followed until its changes have less than that of noise.
_SIGNIFICANT = 4
_DEVIATIONS = 6  # of a mean of squares, for the stripes, which must also double the variance
_LEAST_SHIFT, _LEAST_MOVE = 0.1, 0.02  # in bins: of the views' shifts, and of a change
_EXPLAINED = 0.2  # the share of the squared residual that a fault of the views must explain
# Total variation wears down all that is round. The weight against that is raised by this factor.
_CAUTION = 2
_ROUND = 15  # the ratio of the even part's variance to the odd one's that chance does not explain
_LEAST_LEVEL = 0.002  # of the root mean square of the data
# Rays are weighted if that lowers the variance of the residual by this factor. None counts as less
# noisy than a share of the usual ray through the object, since the model has an error too.
_UNEVEN_NOISE, _LEAST_VARIANCE = 1.5, 1 / 3
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


@dataclass(frozen=True)
class Residual:
    """The data less their levels, their known stripes and the ``fitted`` projections."""

    values: Array
    fitted: Array
    weights: Array
    angles: Array

    @property
    def column_means(self) -> Array:
        squares = self.weights**2
        return np.sum(squares * self.values, axis=0) / np.maximum(squares.sum(axis=0), 1e-30)

    @property
    def unstriped(self) -> Array:
        return self.values - self.column_means

    @property
    def variance(self) -> float:
        """That of the noise in a weighted value, from the finest detail along the detector."""
        both = self.weights[:, 1:] * self.weights[:, :-1]
        squares = both * np.diff(self.unstriped) ** 2 / 2
        return (
            float(squares.sum() / max(np.count_nonzero(both), 1))
            + 1e-12 * float(np.mean(self.fitted**2))
            + 1e-300
        )

    def stripes(self, faults: Faults) -> Array:
        """Return the expected stripes that are left in it."""
        weights = faults.stripe_weights
        return np.zeros(1) if weights is None else filtered(self.column_means, 1 - weights**2)

    def shows(self, estimates: Array, precision: Array) -> bool:
        """Whether a fault of each view is more than noise, and than the model's other errors.

        Those, such as beam hardening, can pass for a fault but explain little.
        """
        seen = precision > 0
        explained = np.median((estimates**2 * precision)[seen]) / _MEDIAN_SQUARE
        whole = (
            np.median(np.sum((self.weights * self.unstriped)[seen] ** 2, axis=1)) / self.variance
        )
        return bool(explained > max(_SIGNIFICANT, _EXPLAINED * whole))

    def regressed(self, pattern: Array | float, values: Array) -> tuple[Array, Array]:
        """Return the multiple of ``pattern`` in each view of ``values``, and its precision."""
        weighted = self.weights**2 * pattern
        size = np.sum(weighted * pattern, axis=1)
        return np.sum(weighted * values, axis=1) / np.maximum(size, 1e-300), size / self.variance


def with_levels(faults: Faults, residual: Residual) -> Faults:
    change, precision = residual.regressed(1.0, residual.unstriped)
    if faults.levels is None:
        # A slow drift is found from the air, or passes for what lies outside the field of view.
        flicker = change - scipy.ndimage.median_filter(change, 5, mode="nearest")
        large = flicker.std() > _LEAST_LEVEL * np.sqrt(np.mean(residual.fitted**2))
        return (
            replace(faults, levels=change)
            if large and residual.shows(flicker, precision)
            else faults
        )
    changing = np.mean((change**2 * precision)[precision > 0]) > 1
    return replace(faults, levels=faults.levels + change) if changing else faults


def with_shifts(faults: Faults, residual: Residual, free_centre: bool) -> Faults:
    """Take a Gauss–Newton step on each view's shift. Their mean goes to a free centre.

    Shifts like cos θ and sin θ only move the object, so they are left out.
    """
    values, slopes = residual.values, -np.gradient(residual.fitted, axis=1)
    if faults.stripes is not None:  # what all views share may be a stripe
        values, slopes = residual.unstriped, slopes - slopes.mean(axis=0)
    change, precision = residual.regressed(slopes, values)
    if (seen := precision > 0).sum() < 8:
        return faults
    angles, root = residual.angles, np.sqrt(precision / precision.max())
    basis = np.transpose([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    constant, *_ = fit = np.linalg.lstsq(basis * root[:, None], change * root)[0]
    own = (change - basis @ fit) * seen
    squares, size = (own**2 * precision)[seen], np.median(abs(own[seen])) / _MEDIAN_SQUARE**0.5
    is_new = size > _LEAST_SHIFT and residual.shows(own, precision)
    if is_new if faults.shifts is None else size > _LEAST_MOVE and squares.mean() > 1:
        shifts = (
            own + (0 if faults.shifts is None else faults.shifts) + constant * (not free_centre)
        )
        whole = np.linalg.lstsq(basis, shifts)[0]
        shifts = shifts - basis[:, 1:] @ whole[1:] - whole[0] * free_centre
        centre = faults.centre + (constant + whole[0]) * free_centre
        return replace(faults, centre=centre, shifts=shifts, shift_doubt=float(size))
    return faults


def with_stripes(faults: Faults, residual: Residual) -> Faults:
    seen, old = residual.weights.any(axis=0), faults.stripe_weights
    noise = residual.variance * np.mean(1 / np.sum(residual.weights**2, axis=0)[seen])
    known = 0 if faults.stripes is None else faults.stripes
    even, odd = parts(residual.column_means + known, faults.centre)
    views = residual.weights.any(axis=1)
    data, least = (residual.values + residual.fitted + known)[views], noise
    if old is None:
        # The pixels cannot draw a round edge exactly, and the centre is not exact either.
        profile = residual.fitted.mean(axis=0)
        slope = scipy.ndimage.maximum_filter1d(abs(np.gradient(profile)), 5)
        error = _LEAST_SHIFT / 2 * slope + _LEAST_LEVEL / 2 * np.sqrt(np.mean(profile**2))
        least = max(noise, fine_variance(data, faults.centre))
        # With few views, x leaves more than noise in each, and some of that in their mean.
        error = np.hypot(error, np.sqrt(np.mean(residual.unstriped[views] ** 2, 0) / views.sum()))
        ratios = odd**2 / np.maximum(noise, parts(error, faults.centre)[0] ** 2 - noise)
        shown = ratios.mean() - 1 > max(1, _DEVIATIONS * np.sqrt(2 / len(odd)))
        if not shown and least == noise:
            return faults
    variance = np.maximum(spectrum(odd, data.shape[1]), least)
    weights = np.minimum(_CAUTION * np.sqrt(noise / variance), 1)
    if old is not None and (faults.round_share or not (weights < old / 2).any()):
        # Stripes have as large an even part as an odd one. Any more of it is the object's.
        excess = spectrum(even - even.mean(), data.shape[1]) / variance
        raised = np.minimum(old * np.where(excess > _ROUND, excess / _SIGNIFICANT, 1) ** 0.5, 1)
        if not (raised > old).any():
            return faults
        discounted = excess * variance * (raised > old) * (1 - raised) ** 2
        share = np.sqrt(np.mean(discounted) / np.mean(data**2))
        return replace(faults, stripe_weights=raised, round_share=max(share, faults.round_share))
    # The less x is made to fit the stripes, the more of them the residual shows.
    weights = weights if old is None else np.minimum(weights, old)
    air = air_columns(data, residual.angles[views], _SIGNIFICANT * np.sqrt(variance.mean()))
    return replace(faults, stripes=data.mean(axis=0) * air, stripe_weights=weights)


def with_centre(
    faults: Faults, residual: Residual, values: Array, distance: float | None
) -> Faults:
    """Find the centre again from ``values``, the data less their levels and their stripes."""
    values = values if faults.shifts is None else unshifted(values, faults.shifts)
    views, striped = residual.weights.any(axis=1), faults.stripes is not None
    centre, doubt = estimate_centre(
        values[views], residual.angles[views], distance, striped=striped
    )
    return (
        faults if doubt > max(faults.doubt, LOOSE) else replace(faults, centre=centre, doubt=doubt)
    )


def with_counting_noise(faults: Faults, residual: Residual) -> Faults:
    """Weight the rays if those with few counts hold much of the residual."""
    seen = residual.weights > 0
    fitted, squares = residual.fitted[seen], residual.unstriped[seen] ** 2
    usual = np.median(fitted[fitted > 0.05 * np.quantile(fitted, 0.99)]) + np.log(_LEAST_VARIANCE)
    new = replace(faults, typical_attenuation=float(np.exp(min(max(usual, 0), 12))))
    weights = new.noise_weights(fitted)
    gain = np.mean(squares) * np.mean(weights**2) / np.mean(weights**2 * squares)
    return new if gain > _UNEVEN_NOISE else faults
