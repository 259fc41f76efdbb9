"""Single values that are far off, as when a stray photon hits the detector."""

from __future__ import annotations

import numpy as np

from ...operators.base import Array
from ...statistics import is_significant, noise_level, robust_std
from ..departures import spikes
from .model import Model
from .residual import least_error
from .suspects import Exclusion


class Zingers(Exclusion):
    """A spike of one or two bins, which its column does not usually have."""

    name = "zingers"
    axes = ()

    @classmethod
    def look(cls, model: Model) -> tuple[Array, Array]:
        values = model.values
        departure = spikes(values)
        departure -= np.median(departure[model.seen_views], axis=0)
        # The noise differs from column to column. In a column that is dead, it is as large as this.
        bends = np.diff(np.pad(values, ((0, 0), (0, 0), (1, 1)), "reflect"), 2)[model.seen_views]
        noise = robust_std(bends - np.median(bends, axis=0), axis=0) / np.sqrt(6)
        least = max(noise_level(values), least_error(values))
        ratios = departure / np.maximum(noise, least)
        return is_significant(ratios**2, tests=values.size), departure
