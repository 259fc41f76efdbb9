"""Pixels of the detector that do not follow the beam, in all views or in many."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from ...statistics import is_significant, noise_level
from ..departures import spikes
from .model import Model
from .residual import least_error
from .suspects import Exclusion

_FAILING = 0.15  # the least share of the views in which such a pixel is wrong


class DeadColumns(Exclusion):
    """Such a pixel departs from those beside it by an amount that changes from view to view.

    One that departs by the same amount in all is a lone stripe.
    """

    name = "dead columns"
    axes = (0,)

    @classmethod
    def look(cls, model: Model) -> tuple[Array, Array]:
        values = model.values[model.seen_views]
        departure = spikes(model.values)
        departure -= np.median(departure[model.seen_views], axis=0)
        change = np.quantile(abs(departure[model.seen_views]), 1 - _FAILING, axis=0)
        usual = scipy.ndimage.median_filter(change, (1, 7), mode="mirror")
        least = max(noise_level(values), least_error(values))
        return is_significant((change / np.maximum(usual, least)) ** 2)[None], departure
