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

_SPACING = 1.12
_CHECKPOINTS = 3
_LEAST_SWEEPS = 6


class Checkpoint(NamedTuple):
    sweeps: int
    x: Array
    alpha: float


class StoppingTest(NamedTuple):
    """The last few of a geometric series of sweeps, and the relative distance left."""

    checkpoints: tuple[Checkpoint, ...] = ()
    distance: float = math.inf

    @property
    def drift(self) -> float:
        """How far log α has moved over the checkpoints."""
        return abs(math.log(self.checkpoints[-1].alpha / self.checkpoints[0].alpha))

    def is_due(self, state: Iteration) -> bool:
        return state.sweeps >= (_SPACING * self.checkpoints[-1].sweeps if self.checkpoints else 1)

    def updated(self, state: Iteration, problem: ScaledProblem) -> StoppingTest:
        x, sweeps, distance = state.at.x, state.sweeps, math.inf
        if sweeps >= _LEAST_SWEEPS and len(self.checkpoints) == _CHECKPOINTS:
            then, old, _ = self.checkpoints[0]
            moved = problem.length_of_move(x - old, state.weights) * then / (sweeps - then)
            distance = state.distance(moved, problem.size(x))
        latest = Checkpoint(sweeps, x, state.alpha)
        return StoppingTest((*self.checkpoints, latest)[-_CHECKPOINTS:], distance)
