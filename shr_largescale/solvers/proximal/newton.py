"""A proximal Newton method (Lee, Sun and Saunders, 2014), for a volume whose products are dear.

Each step takes the true gradient of the misfit, and replaces its Hessian A*A by a matrix M that is
diagonal in the cosine basis. Some sweeps of ADMM then minimise that model with the penalty and the
bounds, and need no product with A. M changes the speed, but not the minimiser. The momentum is
that of FISTA (Beck and Teboulle, 2009). If M proves too small, it grows, but no step is taken back.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...terms.base import Array
from ..preconditioner import from_cosines, to_cosines
from .admm import ADMM, PENALTY_BIAS, RELAXATION, Splits
from .objective import Objective, Point, Weights, dot, norm

# Each step takes this many sweeps of ADMM.
_SWEEPS = 4
# The modes for which M is far too large need this many steps to show in the moves of x.
_LEAST_STEPS = 10
# M is the same everywhere, so it is a poor model if the weights leave a part of x weakly seen.
# After this many steps ADMM takes over, whose preconditioner knows of that.
_MOST_STEPS = 30
# This is the error of a product, in units of the last place.
_ROUNDING = 100


@dataclass(frozen=True, eq=False)
class ProximalNewton:
    """The state of the iteration. It follows the protocol `Iteration`."""

    inner: ADMM
    before: tuple[Array, Array] | None = None
    """x and its residual, one step ago."""
    sweeps: int = 0
    """Steps of this method, each with several sweeps of ``inner``."""
    factor: float = 1.0
    """The factor by which M has grown."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> Self:
        return cls(ADMM.start(objective, at, alpha))

    @property
    def at(self) -> Point:
        return self.inner.at

    @property
    def alpha(self) -> float:
        return self.inner.alpha

    @property
    def weights(self) -> Weights:
        return self.inner.weights

    @property
    def residual(self) -> Array:
        return self.at.residual

    def with_alpha(self, alpha: float) -> Self:
        return replace(self, inner=self.inner.with_alpha(alpha))

    def moved_to(self, at: Point) -> Self:
        return replace(self, inner=self.inner.moved_to(at))

    def restarted(self, at: Point) -> Self:
        return type(self)(self.inner.restarted(at), factor=self.factor)

    def distance(self, moved: float, size: float) -> float:
        return self.inner.distance(moved, size) if self.sweeps >= _LEAST_STEPS else math.inf

    def stepped(self, objective: Objective) -> Self | ADMM:
        if self.sweeps == _MOST_STEPS:
            return replace(self.inner, sweeps=self.sweeps, next_balance=0).stepped(objective)
        now = x, residual = self.at[:2]
        if self.before:
            momentum = self.sweeps / (self.sweeps + 3)
            x, residual = (a + momentum * (a - b) for a, b in zip(now, self.before, strict=True))
        # A cone sees fine detail along its axis only near the source's plane, but M must cover it.
        hessian = self.factor * objective.preconditioner.A.symbol.max(axis=1, keepdims=True)
        target = hessian * to_cosines(x) - to_cosines(objective.A.adjoint(residual))
        inner = _minimised(objective, self.inner, hessian, target)
        del target

        # M grows if the misfit has curved more along this move than M said.
        rounding = _ROUNDING * float(np.finfo(x.dtype).eps) * norm(objective.y)
        move = to_cosines(inner.at.x - x)
        curved = max(norm(inner.at.residual - residual) - rounding, 0) ** 2
        expected = dot(move, hessian * move) or math.inf
        factor = self.factor * max(curved / expected, 1)
        return type(self)(inner, now, self.sweeps + 1, factor)


def _minimised(objective: Objective, state: ADMM, hessian: Array, target: Array) -> ADMM:
    """The model of the misfit is least where ``hessian`` times the cosines of x is ``target``."""
    mu, _, rho = state.weights
    box, _, penalty = state.splits
    L = objective.L
    assert penalty
    for _ in range(_SWEEPS):
        x = L.adjoint(penalty.z - penalty.u)
        x *= rho
        if box:
            x += mu * (box.z - box.u)
        x = to_cosines(x)
        x += target
        x /= rho * objective.preconditioner.L.symbol + (hessian + mu)
        x = from_cosines(x)
        penalty = penalty.swept(objective.penalty, L.forward(x), RELAXATION)
        if box and objective.box:
            box = box.swept(objective.box, x, RELAXATION)
    splits = Splits(box, None, penalty)
    state = replace(state, at=objective.point(x), splits=splits, sweeps=state.sweeps + _SWEEPS)
    return state.rebalanced((1, 1, PENALTY_BIAS))
