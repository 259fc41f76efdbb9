"""An estimate of how far the x of ADMM is from the minimiser.

No residual bounds that distance, since the objective can be almost flat along a valley. So it is
read off the iterates. If the distance falls like 1/k, and x has moved by d from sweep j to sweep k,
then d·j/(k − j) remains. Anything faster makes that an overestimate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .admm import State, norm
from .response import Array

_SPACING = 1.12
_MARKS = 3
_LEAST_SWEEPS = 6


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

    def marked(self, state: State, size: float) -> Settling:
        """Take in a new state. The distance is relative to ``size``."""
        x, sweeps, distance = state.at.x, state.sweeps, math.inf
        if sweeps >= _LEAST_SWEEPS:
            then, old, _ = self.marks[0]
            # An edge can creep at a steady speed for a long time. That matters if edges hold so few
            # points that one of them counts: in a signal, or a small image.
            margin = 1 + 10 * max(x.shape[1:]) / x[0].size
            distance = margin * norm(x - old) * then / (sweeps - then)
            # x also stands still while the multipliers gather strength. The splits then disagree.
            if state.edges:
                gap = norm(state.at.penalised - state.edges.value)
                distance = max(distance, gap / math.sqrt(4 * (x.ndim - 1)))
            if state.inside:
                distance = max(distance, norm(x - state.inside.value))
        return Settling((*self.marks, Mark(sweeps, x, state.alpha))[-_MARKS:], distance / size)
