"""Views that do not show the object, as when the shutter stuck or a flat lies among them."""

from __future__ import annotations

import numpy as np

from ...operators.base import Array
from .model import Model
from .suspects import Exclusion

_CHANGE = 0.3  # the share by which a view, and its mass, must differ from the usual ones


class LostViews(Exclusion):
    """Every view sees the same mass, or nearly so if the object is cut off."""

    name = "lost projections"
    axes = (2,)

    @classmethod
    def look(cls, model: Model) -> tuple[Array, Array]:
        usual = np.median(model.values[model.seen_views], axis=0)
        mass = model.values.mean(axis=2, keepdims=True)
        usual_mass = np.median(mass[model.seen_views], axis=0)
        departure = model.values - usual
        size = np.linalg.norm(departure, axis=2, keepdims=True)
        is_large = size > _CHANGE * np.linalg.norm(usual, axis=1, keepdims=True)
        return is_large & (abs(mass - usual_mass) > _CHANGE * abs(usual_mass)), departure
