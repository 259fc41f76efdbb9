"""Huber's misfit, for data with outliers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from .base import Array, Misfit

THRESHOLD = 2.0
"""The threshold, in standard deviations of the noise. On Gaussian noise, the mean that Huber's
misfit then estimates has a standard error 0.5% above that of least squares."""
# Entries beyond these numbers of standard deviations are probably outliers, and gross ones.
_OUTLYING = 3
_GROSS = 10
# No more than this share of the data are taken for gross outliers.
_MOST_GROSS = 0.3


@dataclass(frozen=True)
class Huber(Misfit):
    """Σ h(|r|), where h(t) = t² up to the ``threshold`` δ, and 2δt − δ² beyond it.

    The slope of h never exceeds 2δ, so an outlier pulls on x no harder than a residual of δ does.
    The run sets δ from the noise, as it learns of that.
    """

    threshold: float = 1.0

    @classmethod
    def for_noise(cls, level: float) -> Huber:
        """Return the misfit for a residual whose noise has this standard deviation."""
        return cls(THRESHOLD * level)

    @classmethod
    def for_start(cls, residual: Array) -> Huber:
        """Return the misfit for a first residual, whose size is read from its median."""
        sizes = np.abs(residual[residual != 0])
        if not sizes.size:
            return cls.for_noise(1.0)
        return cls.for_noise(float(np.median(sizes) / scipy.special.ndtri(0.75)))

    def value(self, v: Array) -> float:
        sizes = np.abs(v)
        clipped = np.minimum(sizes, self.threshold)
        return float(np.dot(clipped, 2 * sizes - clipped))

    def prox(self, v: Array, step: Any) -> Array:
        """Move each entry toward zero as least squares would, but by at most 2·step·δ."""
        divisor = np.maximum(np.abs(v) / self.threshold, 1 + 2 * step)
        return v - 2 * step * v / divisor

    def is_outlier(self, v: Array) -> Array:
        """Mark the entries that noise seldom reaches."""
        return np.abs(v) > _OUTLYING / THRESHOLD * self.threshold

    def is_gross(self, v: Array) -> Array:
        """Mark the entries that neither noise nor a slight error of the model would reach."""
        return np.abs(v) > _GROSS / THRESHOLD * self.threshold

    def noise_energy(self, v: Array) -> float:
        """Sum the squares with each entry clipped at δ, and make up for what noise loses by that.

        A gross outlier says nothing of the noise, so it counts as an entry of the usual size. Any
        smaller one counts no more than an entry of size δ.
        """
        level = self.threshold / THRESHOLD
        sizes = np.abs(v)
        is_gross = self.is_gross(sizes)
        if np.count_nonzero(is_gross) > _MOST_GROSS * np.count_nonzero(sizes):
            is_gross[...] = False  # It is the threshold that is far too low, and it must grow.
        clipped = np.where(is_gross, 0, np.minimum(sizes, self.threshold))
        energy = float(np.dot(clipped, clipped)) / _kept_variance(np.iscomplexobj(v))
        return energy + int(np.count_nonzero(is_gross)) * level**2


def _kept_variance(is_complex: bool) -> float:
    """Return the mean of min(|n|, k)², for Gaussian noise n of variance 1 and k = `THRESHOLD`."""
    # |n|² has a gamma distribution with the mean 1, whose shape is ½ for each real part of n.
    shape = 1.0 if is_complex else 0.5
    edge = shape * THRESHOLD**2
    below = scipy.special.gammainc(shape + 1, edge)
    above = THRESHOLD**2 * scipy.special.gammaincc(shape, edge)
    return float(below + above)
