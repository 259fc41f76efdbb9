"""An estimate of how far an iterate is from the minimiser.

No residual bounds that distance, since the objective can be almost flat along a valley. So it is
read off the iterates. If the distance falls like 1/k, and x has moved by d from sweep j to sweep k,
then d·j/(k − j) remains. Anything faster makes that an overestimate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...terms.base import Array
from .objective import Iteration
from .scaling import ScaledProblem

# x is kept each time that the number of sweeps has grown by this factor.
_SPACING = 1.12
_CHECKPOINTS = 3
_LEAST_SWEEPS = 6


class Checkpoint(NamedTuple):
    """x and α, as they were after some sweeps."""

    sweeps: int
    x: Array
    alpha: float


class StoppingTest(NamedTuple):
    """The last few checkpoints, and the relative distance that was left at the latest."""

    checkpoints: tuple[Checkpoint, ...] = ()
    distance: float = math.inf

    @property
    def drift(self) -> float:
        """How far log α has moved over the checkpoints."""
        return abs(math.log(self.checkpoints[-1].alpha / self.checkpoints[0].alpha))

    def is_due(self, state: Iteration) -> bool:
        """Whether it is time for the next checkpoint."""
        if not self.checkpoints:
            return state.sweeps >= 1
        return state.sweeps >= _SPACING * self.checkpoints[-1].sweeps

    def updated(self, state: Iteration, problem: ScaledProblem) -> StoppingTest:
        """Add a checkpoint, and estimate the distance from the move since the oldest."""
        latest = Checkpoint(state.sweeps, state.at.x, state.alpha)
        distance = math.inf
        if latest.sweeps >= _LEAST_SWEEPS and len(self.checkpoints) == _CHECKPOINTS:
            oldest = self.checkpoints[0]
            moved = problem.length_of_move(latest.x - oldest.x, state.weights)
            remaining = moved * oldest.sweeps / (latest.sweeps - oldest.sweeps)
            distance = state.distance(remaining, problem.size(latest.x))
        return StoppingTest((*self.checkpoints, latest)[-_CHECKPOINTS:], distance)
