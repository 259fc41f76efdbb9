"""The faults of a scanner as unknowns of the model.

In view v and bin b, the model is  y = (Ax)[v, b − shift_v] + level_v + stripe_b + noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

from ...inputs.operator import Structure, WeakModes
from ..operators.base import Array, RealOperator
from ..operators.beam import Beam
from .stripes import filtered

# The largest ratio of two rays' variances. More would slow the solve, and blur dense objects.
_MOST_VARIANCE = 30


@dataclass(frozen=True, eq=False)
class Faults:
    """Each array is None while that fault has not been seen.

    Attributes
    ----------
    centre, doubt, shift_doubt
        In bins: the rotation centre, its standard error, and that of a view's or a slice's shift.
    levels, shifts
        What each view adds to all of its bins, and how many bins it has moved.
    stripes, stripe_weights
        What each bin in air adds to all views, and 0 for the others. For those, the weight of the
        residual's mean over the views, at each cosine along the detector.
    round_share
        If that weight had to be raised to keep a round part of the object from passing for stripes,
        how much of that part it still discounts, over the size of the data.
    typical_attenuation
        If the rays are weighted by their counts, the factor up to which they have the weight 1.
    """

    centre: float
    doubt: float
    levels: Array | None = None
    shifts: Array | None = None
    stripes: Array | None = None
    stripe_weights: Array | None = None
    round_share: float = 0.0
    typical_attenuation: float = 0.0
    shift_doubt: float = 0.0

    def noise_weights(self, fitted: Array) -> Array:
        """Return 1 over each ray's noise, from the counts that the fit expects in it."""
        variance = np.exp(fitted.clip(0, 12)) / self.typical_attenuation
        return variance.clip(1, _MOST_VARIANCE) ** -0.5


class FaultyBeam(RealOperator):
    """The ``beam``, with its views shifted and the mean of all views weighted.

    The beam has ``margin`` more bins at each end, from which a view may be shifted in.
    ``weights`` are those of the rays in the mean.
    """

    def __init__(self, beam: Beam, margin: int, faults: Faults, weights: Array) -> None:
        views, bins = weights.shape
        super().__init__(dtype=beam.dtype, dims=beam.dims, dimsd=(views, bins), name="A")
        self._beam, self._seen, self._phases = beam, slice(margin, margin + bins), None
        self._length = scipy.fft.next_fast_len(beam.bins, real=True)
        if faults.shifts is not None:
            turns = np.outer(faults.shifts, scipy.fft.rfftfreq(self._length))
            self._phases = np.exp(-2j * np.pi * turns).astype(np.result_type(self.dtype, "c8"))
        self._stripe_weights = faults.stripe_weights
        self._unknown = np.ones(bins, bool) if faults.stripes is None else faults.stripes == 0
        self._shares = (weights**2 / np.maximum(np.sum(weights**2, axis=0), 1e-30)).astype(
            self.dtype
        )

    def projections(self, x: Array) -> Array:
        """Return the views as the detector sees them."""
        views = self._beam.matvec(x.ravel()).reshape(self._beam.dimsd)
        return views if self._phases is None else self._shifted(views, self._phases)[:, self._seen]

    def mean(self, views: Array) -> Array:
        return np.einsum("ij,ij->j", self._shares, views)

    def discounted(self, views: Array) -> Array:
        """Return ``views`` with the weight on their mean."""
        if self._stripe_weights is None:
            return views
        return views - self._discount(self.mean(views))

    def _discount(self, profile: Array) -> Array:
        """Return the part of a mean over the views that is left to the stripes."""
        assert self._stripe_weights is not None
        part = filtered(self._unknown * profile, 1 - self._stripe_weights)
        return (self._unknown * part).astype(profile.dtype)

    def shr_structure(self) -> Structure:
        return Structure(weak_modes=None if self._stripe_weights is None else self._rings())

    def _rings(self) -> WeakModes:
        place = np.arange(self.dims[0]) - (self.dims[0] - 1) / 2
        radius = np.hypot(place, place[:, None]).astype(np.intp)
        reach = (
            abs(np.flatnonzero(self._unknown) + self._seen.start - self._beam.centre).max()
            * self._beam.spacing
        )
        count = int(max(min(reach, self.dims[0] / 2), 2))
        assert self._stripe_weights is not None
        bins = len(self._stripe_weights)
        gains = np.interp(
            np.arange(count) / count * self._beam.spacing,
            np.arange(bins) / bins,
            self._stripe_weights,
        )
        return WeakModes(np.minimum(radius, count), gains**2)

    def _forward(self, x: Array) -> Array:
        return self.discounted(self.projections(x))

    def _backward(self, y: Array) -> Array:
        if self._stripe_weights is not None:
            y = y - self._shares * self._discount(y.sum(axis=0))
        if self._phases is not None:
            y = np.pad(y, ((0, 0), (self._seen.start, 0)))
            y = self._shifted(y, self._phases.conj())[:, : self._beam.bins]
        return self._beam.rmatvec(y.ravel())

    def _shifted(self, views: Array, phases: Array) -> Array:
        return scipy.fft.irfft(scipy.fft.rfft(views, self._length) * phases, self._length)


def unshifted(views: Array, shifts: Array) -> Array:
    rows, bins = np.indices(views.shape)
    return scipy.ndimage.map_coordinates(views, [rows, bins + shifts[:, None]], mode="nearest")
