"""The misfit for photon counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .base import Array, Misfit


@dataclass(frozen=True, eq=False)
class Deviance(Misfit):
    """Σ 2s·(m − n + n·log(n / m)), for the counts n and their fitted means m = n + residual.

    That is Poisson's deviance, times a ``scale`` s that makes it about ‖residual‖² where n = s.
    """

    counts: Array
    scale: Any
    unit: float = 1.0

    def value(self, v: Array) -> float:
        # An iterate may have a mean below zero, where the deviance is not defined.
        means = np.maximum(v + self.counts, 1e-3 * self.counts)
        change = means - self.counts
        logs = np.log1p(change / np.maximum(self.counts, np.finfo(v.dtype).eps))
        return 2 * float(np.sum(self.scale * (change - self.counts * logs)))

    def prox(self, v: Array, step: Any) -> Array:
        """Set the derivative to zero: t·(1 − n/m) + m − n − v = 0, with t = 2·s·step.

        Times m, that is a quadratic equation for the mean m. Its greater root is not negative.
        """
        t = 2 * step * self.scale
        shifted = self.counts + v - t
        root = np.sqrt(shifted * shifted + 4 * t * self.counts)
        means = (shifted + root) / 2
        return means - self.counts

    def divided(self, unit: float) -> Deviance:
        return replace(self, counts=self.counts / unit, scale=self.scale / unit)
