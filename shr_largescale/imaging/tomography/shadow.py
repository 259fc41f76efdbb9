"""Which rays of a sinogram met the object."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ..operators.base import Array
from ..statistics import is_significant, noise_level

_FAINTEST = 0.03  # of the highest value
MOST_VIEWS = 0.9
"""The share of the views that are taken to be sound."""
_WIDE = 15  # the bins of a mean in which a faint object shows


def shadow(sinogram: Array) -> Array:
    """Mark the rays that clearly met something."""
    variance = noise_level(sinogram) ** 2 + np.finfo(float).tiny ** 0.5

    def above(width: int) -> Array:
        smooth = scipy.ndimage.uniform_filter1d(sinogram, width, mode="mirror", output=float)
        # A few views may be far higher than the object, if they are faulty.
        highest = np.quantile(smooth.max(axis=-1), MOST_VIEWS)
        return (smooth > _FAINTEST * abs(highest)) & is_significant(width * smooth**2 / variance)

    # The wide mean spreads past the object, which is then taken back.
    return above(3) | scipy.ndimage.minimum_filter1d(above(_WIDE), _WIDE, mode="constant")


def is_empty(sinogram: Array) -> bool:
    """Whether most views show nothing, of either sign."""
    return bool((shadow(sinogram) | shadow(-sinogram)).any(axis=-1).mean() < 0.1)
