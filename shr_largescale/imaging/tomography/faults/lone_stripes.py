"""Single pixels of the detector whose gain is far off, among sound ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from ...statistics import is_significant, noise_level, robust_std
from ..departures import mirrored, spikes
from .base import Fault, Revision
from .model import Model
from .residual import Residual, least_error

_WINDOW = 7  # the bins over which a slope is taken
_SETTLED = 0.03  # the share of an offset below which it is not refined


@dataclass(frozen=True, eq=False)
class LoneStripes(Fault):
    """An offset for each such pixel. It starts as the usual departure from those beside it.

    The arrays have the shape (1, rows, bins).
    """

    suspects: Array
    departure: Array
    offsets: Array

    @classmethod
    def proposed(cls, model: Model) -> Self:
        values = model.values[model.seen_views]
        if values.shape[-1] < _WINDOW:
            nothing = np.zeros_like(values[:1])
            return cls(nothing > 0, nothing, nothing)
        # On a slope, a stripe would be measured against a bin beside it, and seem too small.
        mean = values.mean(axis=0)
        slopes = scipy.ndimage.median_filter(np.diff(mean, prepend=mean[:, :1]), (1, _WINDOW))
        departure = np.median(spikes(values - np.cumsum(slopes, axis=-1)), axis=0, keepdims=True)
        # The noise of the mean holds the stripes that all pixels have.
        error = max(noise_level(mean), least_error(values))
        suspects = is_significant((departure / error) ** 2)

        on_a_rim = _odd_spikes(mean - (departure * suspects)[0], model.centre)
        departure = np.where(abs(on_a_rim) > abs(departure), on_a_rim, departure)
        departure = departure.astype(values.dtype)
        return cls(is_significant((departure / error) ** 2), departure, np.zeros_like(departure))

    def applied(self, model: Model) -> Model:
        return model._replace(values=model.values - self.offsets) if self.offsets.any() else model

    def revised(self, residual: Residual) -> Revision | None:
        if not self.suspects.any():
            return None
        centre = residual.model.centre
        # What the fit leaves of a round object is the same at a bin's mirror image.
        odd = residual.column_means - mirrored(residual.column_means, centre)
        variance = residual.mean_variance + mirrored(residual.mean_variance, centre)
        # A lone stripe must stand out from the stripes that all bins have.
        variance += robust_std(odd) ** 2
        left = spikes(odd)
        is_left = is_significant(left**2 / (variance + 1e-30), tests=int(self.suspects.sum()))

        found = self.offsets != 0
        new = self.suspects & ~found & is_left & (left * self.departure > 0)
        # Two stripes that are each other's mirror images share what is left.
        shares = found / (1 + mirrored(found[0], centre))
        step = np.where(new, self.departure, shares * left).astype(self.offsets.dtype)
        if not np.any(new | (is_left & (abs(step) > _SETTLED * abs(self.offsets)))):
            return None
        gain = residual.energy((new | found) * left)
        return Revision(replace(self, offsets=self.offsets + step), gain)

    def repairs(self, model: Model) -> dict[str, Any]:
        return {"stripes": self.offsets != 0}

    def stripes(self) -> Array:
        return self.offsets[0]


def _odd_spikes(profiles: Array, centre: float) -> Array:
    """Return the spikes that the steep rim of a round object hides, but not its mirror image.

    Each shows on both sides of the centre, and is put on the side that bends more.
    """
    bends = abs(scipy.ndimage.correlate1d(profiles, [1, -2, 1], mode="nearest"))
    return spikes(profiles - mirrored(profiles, centre)) * (bends > mirrored(bends, centre))
