"""AA* for a beam, as a convolution along each line of the detector.

Take a frequency ω along the detector, in radians a bin, and an image that is L bins wide. A lone
view has the eigenvalue of a ray's length. Views within an angle of about 2π/ωL see the same Fourier
coefficients of the image, and add theirs. With d such views to the radian, that makes

    s(ω) = length + 2πd/|ω|,

whose inverse is the ramp filter. The kernel a·exp(−λ|t|) has the spectrum 2aλ/(λ² + ω²), and the
sum of those over rates λ that grow by a ratio q is about πa/(|ω|·log q). So a few exponentials
with a = 2d·log q make up the second term. Each counts the views within its own angle, which allows
for few views, uneven steps and a missing wedge.
"""

from __future__ import annotations

import importlib
import math
from typing import NamedTuple

import numpy as np

from .base import Array

_RATIO = 8  # This q leaves a ripple of 4%.
_SLOWEST = 2.5  # The least λ, times L, for which the largest eigenvalue comes out right.
_MARGIN = 1.25  # The image is a square, whose diagonal is longer than L.


class BeamGram(NamedTuple):
    """It follows the protocol `Gram`. ``variances`` has the a of each view and exponential."""

    finest: float
    variances: Array
    decays: Array
    rows: int
    bins: int

    @classmethod
    def of(
        cls, angles: Array, size: int, spacing: float, bins: int, rows: int | None = None
    ) -> BeamGram:
        """A cone has ``rows``, and 1/``spacing`` of them share each slice."""
        width = size / spacing
        count = max(math.ceil(math.log(2 * width / _SLOWEST, _RATIO)), 1)
        rates = _SLOWEST / width * _RATIO ** np.arange(count)
        reach = np.minimum(2 * np.pi / (rates * width), np.pi)
        densities = _neighbours(angles, reach) / reach
        factor = _MARGIN if rows is None else _MARGIN / spacing
        finest = factor * size / min(spacing, 1)
        variances = factor * 2 * math.log(_RATIO) * densities
        return cls(finest, variances, np.exp(-rates), rows or 1, bins)

    def solved(self, values: Array, weights: Array | None, step: float) -> Array:
        lines = values.reshape(-1, self.bins)
        own = np.ones((1, self.bins)) if weights is None else weights.reshape(-1, self.bins)
        variances = np.repeat(step * self.variances, self.rows, axis=0)
        variances = np.tile(variances, (len(lines) // len(variances), 1))
        kernels = importlib.import_module(".gram_kernels", __package__)
        result = kernels.solved(lines, own, step * self.finest, variances, self.decays)
        return result.reshape(values.shape)

    def symbol(self, omega: Array) -> Array:
        """Return s(ω), as the mean over the views."""
        decays = self.decays[:, None]
        spectra = (1 - decays**2) / (1 + decays**2 - 2 * decays * np.cos(omega))
        return self.finest + self.variances.mean(axis=0) @ spectra


def _neighbours(angles: Array, reach: Array) -> Array:
    """Count the other views near each, with a weight that falls from 1 to 0 over each ``reach``.

    Opposite views see the same coefficients, so the angles count modulo π.
    """
    own = (angles % np.pi)[:, None]
    circle = np.sort(np.concatenate([own - np.pi, own, own + np.pi]), axis=None)
    sums = np.concatenate([[0], np.cumsum(circle)])
    low, middle, high = (np.searchsorted(circle, own + side * reach) for side in (-1, 0, 1))
    before = own * (middle - low) - (sums[middle] - sums[low])
    after = (sums[high] - sums[middle]) - own * (high - middle)
    return np.maximum(high - low - (before + after) / reach - 1, 0)
