"""How much noise a sinogram has, and which of its rays met the object."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

Array = NDArray[Any]

# The standard deviation of a normal variable over its median size.
MAD = 1.4826


def noise_level(sinogram: Array) -> float:
    """Estimate the noise from the second differences along the detector, which hide the signal."""
    if sinogram.shape[1] < 3:
        return 0.0
    return float(MAD * np.median(np.abs(np.diff(sinogram, 2))) / np.sqrt(6))


def shadow(sinogram: Array) -> Array:
    """Mark the rays that clearly met something: above the noise, and 3% of the highest value."""
    noise = noise_level(sinogram)

    def above(width: int) -> Array:
        smooth = scipy.ndimage.uniform_filter1d(sinogram, width, mode="mirror")
        return smooth > max(5 * noise / np.sqrt(width), 0.03 * smooth.max())

    # A faint object shows only in a wide mean, whose spread past the object is then taken back.
    return above(3) | scipy.ndimage.minimum_filter1d(above(15), 15, mode="constant")


def is_empty(sinogram: Array) -> bool:
    return bool((shadow(sinogram) | shadow(-sinogram)).mean() < 0.002)
