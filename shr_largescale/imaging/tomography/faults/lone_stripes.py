"""Single pixels of the detector whose gain is far off, among sound ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from ...statistics import is_significant, noise_level
from ..departures import mirrored, spikes
from .base import Fault, Revision
from .model import Model
from .residual import Residual, least_error
from .suspects import unexplained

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
        # On a slope, a stripe would be measured against a bin beside it, and seem too small.
        mean = values.mean(axis=0)
        slopes = scipy.ndimage.median_filter(np.diff(mean, prepend=mean[:, :1]), (1, 7))
        departure = np.median(spikes(values - np.cumsum(slopes, axis=-1)), axis=0, keepdims=True)
        # The noise of the mean holds the stripes that all pixels have.
        error = max(noise_level(mean), least_error(values))
        return cls(is_significant((departure / error) ** 2), departure, np.zeros_like(departure))

    def applied(self, model: Model) -> Model:
        return model._replace(values=model.values - self.offsets) if self.offsets.any() else model

    def revised(self, residual: Residual) -> Revision | None:
        found = self.offsets != 0
        left = found * residual.column_means
        # An offset that were quite free would wear down whatever is round at its radius.
        ends = self.departure / 2, self.departure * 2
        step = found * (
            np.clip(self.offsets + left, np.minimum(*ends), np.maximum(*ends)) - self.offsets
        )
        least = _SETTLED * abs(self.offsets) + residual.noise / np.sqrt(len(residual.values))
        if np.any(abs(step) > least):
            return Revision(replace(self, offsets=self.offsets + step), residual.energy(step))
        new = self._shown(residual, self.suspects & ~found)
        if not new.any():
            return None
        gain = residual.energy(new * residual.column_means)
        return Revision(replace(self, offsets=self.offsets + self.departure * new), gain)

    def _shown(self, residual: Residual, suspects: Array) -> Array:
        """Mark the suspects of which the fit leaves a significant part.

        Over half a turn, x can take up most of a stripe with half a ring. So a small part is enough,
        unless the bin's mirror image departs in the same way, as it would for a round object.
        """
        if not suspects.any():
            return suspects
        departure = self.departure[0]
        left = np.maximum(residual.column_means * np.sign(departure), 0)
        shown = suspects & is_significant(left**2 / (residual.mean_variance + 1e-30))
        centre = residual.model.centre
        other = np.where(departure > 0, mirrored(departure, centre), mirrored(-departure, centre))
        may_be_round = shown & (other > abs(departure) / 2)
        return (shown & ~may_be_round) | unexplained(residual, self.departure, may_be_round, (0,))[0]

    def repairs(self, model: Model) -> dict[str, Any]:
        return {"stripes": self.offsets != 0}

    def stripes(self) -> Array:
        return self.offsets[0]
