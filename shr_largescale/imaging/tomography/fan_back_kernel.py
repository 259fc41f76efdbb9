"""The compiled loop of a fan's back-projection. Importing this module needs Numba.

    x(r) = Σ m² q(β, m · r·e),    m = D / (D + r·n),

over the views β, where e runs along the detector, n along the central ray, and D is the source's
distance. The adjoint of `FanBeam` has the first power of m, and so cannot serve.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...arrays.compiled import compiled


@compiled
def add_views(
    picture: Any, top: float, q: Any, angles: Any, distance: float, centre: float, step: float
) -> None:
    """Add to some rows of a picture, of which the first lies ``top`` pixels above the axis.

    The samples of ``q`` are ``step`` pixels apart, and the axis falls on the sample ``centre``.
    """
    size = picture.shape[1]
    across = (np.arange(size) - (size - 1) / 2).astype(np.float32)
    places = np.empty(size, np.float32)
    gains = np.empty(size, np.float32)
    origin = np.float32(centre)
    last = np.float32(q.shape[1] - 2)
    for view in range(len(angles)):
        cosine = math.cos(angles[view])
        sine = math.sin(angles[view])
        depth_slope = np.float32(-sine / distance)
        place_slope = np.float32(cosine / step)
        line = q[view]
        for row in range(len(picture)):
            depth = np.float32(1 + (top - row) * cosine / distance)
            place = np.float32((top - row) * sine / step)
            # The geometry has a loop of its own, which is vectorised.
            for column in range(size):
                magnification = np.float32(1) / (depth + depth_slope * across[column])
                at = origin + magnification * (place + place_slope * across[column])
                places[column] = min(max(at, np.float32(0)), last)
                gains[column] = magnification * magnification
            pixels = picture[row]
            for column in range(size):
                left = np.uint32(places[column])
                share = places[column] - np.float32(left)
                value = line[left] + share * (line[left + np.uint32(1)] - line[left])
                pixels[column] += gains[column] * value
