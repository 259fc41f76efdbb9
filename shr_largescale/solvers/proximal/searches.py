"""Searches for α that need x to converge at each value that they try."""

from __future__ import annotations

import math
from typing import NamedTuple

from .admm import ADMM

_LONGEST_JUMP = math.log(30)
# Cross-validation divides α by this at each trial.
_STRIDE = 1.65
# Its score means little once the noise is left in less than this share of the data.
_LEAST_FREE = 0.1
# This share of an α leaves x alone.
_NEGLIGIBLE = 1e-3


class Trial(NamedTuple):
    """log α, and log(residual / δ) at that α."""

    place: float
    excess: float


class Secant(NamedTuple):
    """The search of the discrepancy principle, for the α whose residual has the norm δ."""

    trials: tuple[Trial, ...] = ()

    def tried(self, alpha: float, residual: float, delta: float) -> Secant:
        excess = math.log(max(residual, 1e-150) / max(delta, 1e-150))
        return Secant((*self.trials, Trial(math.log(alpha), excess)))

    def proposal(self) -> float:
        """Return the α to try next: a secant step, or the middle of the bracket if it leaves it."""
        last = self.trials[-1]
        step = -last.excess / self._slope()
        guess = last.place + min(max(step, -_LONGEST_JUMP), _LONGEST_JUMP)
        low = max((trial.place for trial in self.trials if trial.excess < 0), default=-math.inf)
        high = min((trial.place for trial in self.trials if trial.excess > 0), default=math.inf)
        if not low <= guess <= high:
            guess = (low + high) / 2
        return math.exp(guess)

    def _slope(self) -> float:
        """The residual rises with α, but never faster than α does. The first slope is a guess."""
        if len(self.trials) < 2 or self.trials[-2].place == self.trials[-1].place:
            return 0.25
        before, last = self.trials[-2:]
        slope = (last.excess - before.excess) / (last.place - before.place)
        return min(max(slope, 1e-6), 1)


class CrossValidation(NamedTuple):
    """A descent of generalised cross-validation, ‖r‖ / (m − k), for m data and k free entries.

    The automatic α takes all of the residual for noise. If Lx is not very sparse, much of it is
    signal that α has removed, and α comes out too large. The score estimates the error of Ax, and
    knows no such bias. It stands for the error of x only if A is well conditioned.
    """

    best: ADMM | None = None
    """The converged state that has the least score so far."""
    score: float = math.inf
    has_given_up: bool = False
    """Whether the data could not tell noise from signal, so that α is to be negligible."""

    def tried(self, state: ADMM, energy: float, freedom: int, rows: int) -> CrossValidation:
        """Accept a state with ‖r‖² = ``energy``, k = ``freedom`` and m = ``rows``, or not.

        The first state is always accepted. A later one must gain more than chance would give. The
        standard error of log ‖r‖ is 1/√(2(m − k)), and two trials share half of that variance.
        """
        free = rows - freedom
        score = math.sqrt(energy) / free if free > 0 else math.inf
        if self.best is None:
            return CrossValidation(state, score)
        if free > _LEAST_FREE * rows and score < (1 - 0.5 / math.sqrt(free)) * self.score:
            return CrossValidation(state, score)
        return self

    def proposal(self) -> float:
        """Return the α to try next."""
        assert self.best
        if self.has_given_up:
            return _NEGLIGIBLE * self.best.alpha
        return self.best.alpha / _STRIDE
