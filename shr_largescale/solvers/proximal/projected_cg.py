"""Conjugate gradients for a quadratic objective, which keep to its bounds if it has any.

A point is held if a plain gradient step would take it out of the box. The others move by
preconditioned conjugate gradients. A move that leaves the box is cut back to it, which costs one
more product with A. The objective never rises.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...terms import Box
from ...terms.base import Array
from .objective import Objective, Point, Weights, curvature, dot, norm


class ProjectedCG(NamedTuple):
    at: Point
    alpha: float
    move: Point | None = None
    sweeps: int = 0
    imbalance: float = 1.0
    """The gradient that the bounds do not hold, over the penalty's part of the gradient."""
    careful: bool = False
    """Whether the last move was lost to the bounds, so that the next must be sure to descend."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> ProjectedCG:
        """By default α gives A*A and αL*L the same typical eigenvalue."""
        A, L = objective.preconditioner[:2]
        return cls(at, alpha or A.typical / L.typical)

    @property
    def weights(self) -> Weights:
        return 0.0, 1.0, self.alpha

    @property
    def residual(self) -> Array:
        return self.at.residual

    def with_alpha(self, alpha: float) -> ProjectedCG:
        return self._replace(alpha=alpha)

    def restarted(self, at: Point) -> ProjectedCG:
        return ProjectedCG(at, self.alpha)

    def distance(self, moved: float, size: float) -> float:
        # x hardly moves where only a small α acts on it, and the imbalance shows that. For the
        # penalty ‖x‖² it bounds the distance.
        return max(moved / size, self.imbalance)

    def stepped(self, objective: Objective) -> ProjectedCG:
        at, alpha, weights = self.at, self.alpha, self.weights
        # The box for a move. Adding a small move to x before cutting it would round it away.
        room = (
            objective.box.mapped(lambda bound: bound - at.x)
            if objective.box
            else Box(-np.inf, np.inf)
        )
        pull = alpha * objective.L.adjoint(at.penalised)
        descent = -objective.A.adjoint(at.residual) - pull
        diagonal = objective.preconditioner.row_sums(weights)
        plain = descent / diagonal
        direction = room.prox(plain)
        held = direction != plain
        eps = float(np.finfo(at.x.dtype).eps)
        rounding = 4 * eps * (norm(at.residual) + alpha * norm(at.x) + eps * norm(objective.y))
        imbalance = max(norm(direction * diagonal) - rounding, 0) / (norm(pull) + rounding + 1e-30)
        if not self.careful:
            free = objective.preconditioner(np.where(held, 0, descent), weights)
            direction = np.where(held, direction, free)
        move = objective.best_move(descent, direction, self.move, weights)
        state = self._replace(sweeps=self.sweeps + 1, imbalance=imbalance)
        if objective.box and room.value(move.x):
            move = objective.move(room.prox(move.x))
            slope, bend = dot(descent, move.x), curvature(move, move, weights)
            if slope <= 0:
                return state._replace(move=None, careful=True)
            if bend > 2 * slope:  # the whole move would raise the objective
                move = Point(*(part * (slope / bend) for part in move))
        return state._replace(at=at.plus(move), move=move, careful=False)
