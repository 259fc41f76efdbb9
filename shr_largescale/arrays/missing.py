"""Filling in missing values."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray


def nearest_known(values: NDArray[Any], missing: NDArray[np.bool_]) -> NDArray[Any]:
    """Return a copy with the nearest known value in the place of each that is missing, or 0."""
    if missing.all() or not missing.any():
        return np.where(missing, 0, values)
    places = scipy.ndimage.distance_transform_edt(
        missing, return_distances=False, return_indices=True
    )
    return values[tuple(places)]
