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
    """The state of the iteration. It follows the protocol `Iteration`."""

    at: Point
    alpha: float
    move: Point | None = None
    """The last move, to which the next is made conjugate."""
    sweeps: int = 0
    imbalance: float = 1.0
    """The gradient that the bounds do not hold, over the penalty's part of the gradient."""
    careful: bool = False
    """Whether the last move was lost to the bounds, so that the next must be sure to descend."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> ProjectedCG:
        """By default α gives A*A and αL*L the same typical eigenvalue."""
        preconditioner = objective.preconditioner
        return cls(at, alpha or preconditioner.A.typical / preconditioner.L.typical)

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
        at = self.at
        weights = self.weights
        # The box is shifted to x, since a small move that was added to x first would be lost.
        room = Box(-np.inf, np.inf)
        if objective.box:
            room = objective.box.mapped(lambda bound: bound - at.x)

        # A plain step goes along the gradient, scaled by the diagonal, as far as the box allows.
        from_penalty = self.alpha * objective.L.adjoint(at.penalised)
        descent = -objective.A.adjoint(at.residual) - from_penalty
        diagonal = objective.preconditioner.row_sums(weights)
        plain = descent / diagonal
        direction = room.prox(plain)
        held = direction != plain
        imbalance = self._imbalance(objective, norm(direction * diagonal), norm(from_penalty))
        state = self._replace(sweeps=self.sweeps + 1, imbalance=imbalance)

        # The points that are not held take the preconditioned direction instead.
        if not self.careful:
            free = objective.preconditioner(np.where(held, 0, descent), weights)
            direction = np.where(held, direction, free)
        move = objective.best_move(descent, direction, self.move, weights)

        if objective.box and room.value(move.x):  # The move leaves the box.
            move = objective.move(room.prox(move.x))
            slope = dot(descent, move.x)
            bend = curvature(move, move, weights)
            if slope <= 0:
                return state._replace(move=None, careful=True)
            if bend > 2 * slope:  # The whole move would raise the objective.
                move = Point(*(part * (slope / bend) for part in move))
        return state._replace(at=at.plus(move), move=move, careful=False)

    def _imbalance(self, objective: Objective, gradient: float, from_penalty: float) -> float:
        """Return the ratio of these two norms, without the part that rounding explains."""
        at = self.at
        eps = float(np.finfo(at.x.dtype).eps)
        rounding = 4 * eps * (norm(at.residual) + self.alpha * norm(at.x) + eps * norm(objective.y))
        return max(gradient - rounding, 0) / (from_penalty + rounding + 1e-30)
