"""An estimate of how far an iterate is from the minimiser.

No residual bounds that distance, since the objective can be almost flat along a valley. So it is
read off the iterates. If the distance falls like 1/k, and x has moved by d from sweep j to sweep k,
then d·j/(k − j) remains. Anything faster makes that an overestimate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from . import admm, projected_cg
from .descent import norm
from .response import Array

State = admm.State | projected_cg.State

_SPACING = 1.12
_MARKS = 3
_LEAST_SWEEPS = 6
_UNSEEN, _UNSEEN_MARGIN = 0.01, 4


class Mark(NamedTuple):
    sweeps: int
    x: Array
    alpha: float


class Settling(NamedTuple):
    """The last few of a geometric series of sweeps, and the distance left."""

    marks: tuple[Mark, ...] = ()
    distance: float = math.inf

    @property
    def drift(self) -> float:
        """How far log α has moved over the marks."""
        return abs(math.log(self.marks[-1].alpha / self.marks[0].alpha))

    def is_due(self, state: State) -> bool:
        return state.sweeps >= (_SPACING * self.marks[-1].sweeps if self.marks else 1)

    def marked(self, state: State, size: float, coverage: Array) -> Settling:
        """Take in a new state. The distance is relative to ``size``; ``coverage`` is that of A."""
        x, sweeps, distance = state.at.x, state.sweeps, math.inf
        if sweeps >= _LEAST_SWEEPS:
            then, old, _ = self.marks[0]
            move = x - old
            # Where A hardly sees x, the objective is at its flattest and x creeps for longest.
            move[coverage < _UNSEEN * coverage.mean()] *= _UNSEEN_MARGIN
            distance = state.distance(norm(move) * then / (sweeps - then), size)
        return Settling((*self.marks, Mark(sweeps, x, state.alpha))[-_MARKS:], distance)
