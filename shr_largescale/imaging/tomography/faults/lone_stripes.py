"""Single pixels of the detector whose gain is far off, among sound ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...operators.base import Array
from ...statistics import is_significant, noise_level
from ..departures import spikes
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
        departure = np.median(spikes(values), axis=0, keepdims=True)
        error = max(noise_level(values) / np.sqrt(len(values)), least_error(values))
        return cls(is_significant((departure / error) ** 2), departure, np.zeros_like(departure))

    @property
    def is_followed(self) -> bool:
        return bool(self.offsets.any())

    def applied(self, model: Model) -> Model:
        return model._replace(values=model.values - self.offsets) if self.offsets.any() else model

    def revised(self, residual: Residual) -> Revision | None:
        found = self.offsets != 0
        left = found * np.sum(residual.model.shares() * residual.values, axis=0)
        # An offset that were quite free would wear down whatever is round at its radius.
        ends = self.departure / 2, self.departure * 2
        step = found * (
            np.clip(self.offsets + left, np.minimum(*ends), np.maximum(*ends)) - self.offsets
        )
        least = _SETTLED * abs(self.offsets) + residual.noise / np.sqrt(len(residual.values))
        if np.any(abs(step) > least):
            return Revision(replace(self, offsets=self.offsets + step), residual.energy(step))
        suspects = self.suspects & ~found
        if suspects.any():
            suspects &= is_significant(residual.column_means**2 / (residual.mean_variance + 1e-300))
        new, gain = unexplained(residual, self.departure, suspects, axes=(0,))
        if not gain:
            return None
        return Revision(replace(self, offsets=self.offsets + self.departure * new), gain)

    def repairs(self, model: Model) -> dict[str, Any]:
        return {"stripes": self.offsets != 0}

    def stripes(self) -> Array:
        return self.offsets[0]
