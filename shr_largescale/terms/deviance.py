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
        means = np.maximum(v + self.counts, 1e-3 * self.counts)  # an iterate may fall below zero
        change = means - self.counts
        logs = np.log1p(change / np.maximum(self.counts, np.finfo(v.dtype).eps))
        return 2 * float(np.sum(self.scale * (change - self.counts * logs)))

    def prox(self, v: Array, step: Any) -> Array:
        """Take the greater root of r² + (n + t − v)·r − n·v, with t = 2·s·step."""
        t = 2 * step * self.scale
        shifted = self.counts + v - t
        root = np.sqrt(shifted * shifted + 4 * t * self.counts)
        return (shifted + root) / 2 - self.counts

    def divided(self, unit: float) -> Deviance:
        return replace(self, counts=self.counts / unit, scale=self.scale / unit)
