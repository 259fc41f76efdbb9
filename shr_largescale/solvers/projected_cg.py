"""Conjugate gradients that keep to a box, for a quadratic penalty with bounds.

A point is held if a plain gradient step would take it out of the box. The others move by
preconditioned conjugate gradients. A move that leaves the box is cut back to it, which costs one
more product with A. The objective never rises.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .descent import Images, Objective, curvature, dot, norm
from .response import Array


class State(NamedTuple):
    at: Images
    alpha: float
    move: Images | None = None
    sweeps: int = 0
    imbalance: float = 1.0
    """The gradient that the bounds do not hold, over the penalty's part of the gradient."""
    careful: bool = False
    """Whether the last move was lost to the bounds, so that the next must be sure to descend."""

    def restarted(self, alpha: float) -> State:
        """Return this state as the start of a run for another α."""
        return State(self.at, alpha)

    def distance(self, moved: float, size: float) -> float:
        """Return the relative distance to the minimiser, given what the moves say is left.

        x hardly moves where only a small α acts on it, and the imbalance shows that. For the
        penalty ‖x‖² it bounds the distance.
        """
        return max(moved / size, self.imbalance)


def start(objective: Objective, like: Array, alpha: float | None) -> State:
    """By default α makes A and the penalty equally stiff."""
    alpha = alpha or objective.A.stiffness / objective.L.stiffness
    return State(objective.best_constant(like), alpha)


def step(objective: Objective, state: State) -> State:
    at, alpha = state.at, state.alpha
    assert objective.box
    # The box for a move. Adding a small move to x before cutting it would round it away.
    room = objective.box.mapped(lambda bound: bound - at.x)
    pull = alpha * objective.L.adjoint(at.penalised)
    descent = -objective.A.adjoint(at.data) - pull
    diagonal = objective.diagonal(alpha, 0.0)
    plain = descent / diagonal
    direction = room.project(plain)
    held = direction != plain
    eps = float(np.finfo(at.x.dtype).eps)
    rounding = 4 * eps * (norm(at.data) + alpha * norm(at.x) + eps * norm(objective.y))
    unheld = norm(direction * diagonal)
    imbalance = max(unheld - rounding, 0) / (norm(pull) + rounding + 1e-30)
    if not state.careful:
        free = objective.preconditioned(np.where(held, 0, descent), alpha, 0.0)
        direction = np.where(held, direction, free)
    move = objective.best_move(descent, direction, state.move, alpha, 0.0)
    state = state._replace(sweeps=state.sweeps + 1, imbalance=imbalance)
    if room.excess(move.x).any():
        move = objective.images(room.project(move.x))
        slope, bend = dot(descent, move.x), curvature(move, move, (0.0, 1.0, alpha))
        if slope <= 0:
            return state._replace(move=None, careful=True)
        if bend > 2 * slope:  # the whole move would raise the objective
            move = Images(*(part * (slope / bend) for part in move))
    return state._replace(at=at.plus(move), move=move, careful=False)
