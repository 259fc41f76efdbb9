"""Views that do not show the object, as when the shutter stuck or a flat lies among them."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from ..angles import round_the_circle
from .model import Model
from .suspects import Exclusion

_CHANGE = 0.3  # the share by which a view must differ from the usual one
_NEIGHBOURS = 21  # views


class LostViews(Exclusion):
    """Such a view has another mass than its neighbours, or lacks the contrast of most views.

    The second sign finds a run that is too long for the first.
    """

    name = "lost projections"
    axes = (2,)

    @classmethod
    def look(cls, model: Model) -> tuple[Array, Array]:
        values = model.values
        order = round_the_circle(model.angles)[0]
        order = order[model.seen_views[order]]
        mass = values.mean(axis=2)
        near = mass.copy()
        near[order] = scipy.ndimage.median_filter(mass[order], (_NEIGHBOURS, 1), mode="reflect")
        contrast = values.std(axis=2)
        usual = np.median(contrast[order], axis=0)
        is_off = abs(mass - near) > _CHANGE * np.maximum(abs(near), usual)
        suspects = is_off | (contrast < _CHANGE * usual)
        return suspects[..., None], values - np.median(values[order], axis=0)
