"""The two ways in which α is found while x is iterated. Both see only numbers and spectra."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .response import Array

# The evidence of a Gaussian prior would give 2. This is the one fitted constant of the rule.
_STRENGTH = 4.0
# The misfit is taken to be at least this share of the best constant's. Exact data would otherwise
# drive α to zero, where ADMM crawls.
_LEAST_MISFIT = 2e-3
_LONGEST_JUMP = math.log(30)


class Evidence:
    """The α at which α·TV(x) = 4σ²·d, where d is the number of modes that the data decide.

    Near x, α·TV is like the quadratic penalty β‖Dx‖² with β = α / 2g, where g is the mean length of
    the gradient. So d is the sum over the n cosines of a / (a + βe), for the spectra a of A*A and
    e of DᵀD. The fit absorbs a share d / max(m, n) of the noise in the m data, and σ² is the mean
    square misfit made up for that.
    """

    def __init__(self, seen: Array, felt: Array, rows: int, first_misfit: float) -> None:
        self._points, self._least = seen.size, max(_LEAST_MISFIT * first_misfit, 1e-30)
        both = (seen > 0) & (felt > 0)
        ratios = np.log(seen[both]) - np.log(np.broadcast_to(felt, seen.shape)[both])
        counts, edges = np.histogram(ratios, bins=200)
        self._log_beta = np.arange(-60, 60, 0.25)
        shares = 1 / (1 + np.exp(self._log_beta[:, None] - (edges[1:] + edges[:-1]) / 2))
        modes = np.maximum(shares @ counts, 1e-100)
        # The data in which noise is left.
        self._free = rows * np.maximum(1 - modes / max(rows, seen.size), 1e-2)
        # The rule is β·free/d = 2‖Ax − y‖² / ng², and the left side rises with β.
        self._sides = self._log_beta + np.log(self._free / modes)

    def alpha(self, misfit: float, variation: float) -> float:
        """Return α for an x with this ‖Ax − y‖ and this total variation."""
        slope = self._slope(variation)
        side = math.log(_STRENGTH / 2 * (max(misfit, self._least) / slope) ** 2 / self._points)
        return 2 * slope * math.exp(np.interp(side, self._sides, self._log_beta))

    def noise(self, misfit: float, variation: float, alpha: float) -> float:
        """Return σ."""
        log_beta = math.log(alpha / 2 / self._slope(variation))
        return misfit / math.sqrt(np.interp(log_beta, self._log_beta, self._free))

    def _slope(self, variation: float) -> float:
        return max(variation / self._points, 1e-12)


class Secant(NamedTuple):
    """The search for the α whose residual is δ. A trial is (log α, log(residual / δ))."""

    trials: tuple[tuple[float, float], ...] = ()

    def tried(self, alpha: float, residual: float, delta: float) -> Secant:
        excess = math.log(max(residual, 1e-150) / max(delta, 1e-150))
        return Secant((*self.trials, (math.log(alpha), excess)))

    def proposal(self) -> float:
        """Return the α to try next."""
        last, excess = self.trials[-1]
        # The residual rises with α, but never faster than α does.
        slope = 0.25
        if len(self.trials) > 1 and (before := self.trials[-2])[0] != last:
            slope = min(max((excess - before[1]) / (last - before[0]), 1e-6), 1)
        guess = last - min(max(excess / slope, -_LONGEST_JUMP), _LONGEST_JUMP)
        low = max((at for at, over in self.trials if over < 0), default=-math.inf)
        high = min((at for at, over in self.trials if over > 0), default=math.inf)
        return math.exp(guess if low <= guess <= high else (low + high) / 2)
