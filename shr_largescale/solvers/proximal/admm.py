"""The alternating direction method of multipliers (Boyd, Parikh, Chu, Peleato and Eckstein, 2011).

Each term f(Bx) that is not quadratic is split off as z = Bx, with a scaled multiplier u. A sweep

1. moves x toward the minimiser of the quadratic terms plus w‖Bx − z + u‖² for each split;
2. takes the proximal step of each f for its z, and updates u.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...terms import Term
from ...terms.base import Array
from .objective import Objective, Point, Weights, dot, norm

RELAXATION = 1.5
# ADMM's error bound is in Lx, which weighs fine detail more than an error in x does.
PENALTY_BIAS = 0.6
# A sweep moves x until the gradient has shrunk by this factor. Without that demand the multipliers
# can run ahead of x, and the iteration cycles. Most sweeps need one step.
_FORCING = 0.6
_MOST_STEPS = 30
# The demand is tested on one sweep in this many, and the others take as many steps as that did.
_TEST_EVERY = 3


class Split(NamedTuple):
    """z and u, with their values when the step was last balanced."""

    step: float
    """That of the proximal map. For a term with the factor c, the weight w is c / 2·step."""
    z: Array
    u: Array
    old_z: Array
    old_u: Array

    @classmethod
    def start(cls, step: float, z: Array) -> Split:
        return cls(step, *[z, np.zeros_like(z)] * 2)

    def swept(self, term: Term, image: Array, relaxation: float, factor: Any = 1) -> Split:
        """``factor`` multiplies the step, and may differ from point to point."""
        point = image - self.z
        point *= relaxation
        point += self.z
        point += self.u
        z = term.prox(point, factor * self.step)
        point -= z
        return self._replace(z=z, u=point)

    def pull(self, image: Array, weight: float) -> Array:
        """Return minus half the gradient of this split's term, in Bx."""
        pull = self.z - image
        pull -= self.u
        pull *= weight
        return pull

    def balanced(self, bias: float = 1.0) -> Split:
        """Return the split with a new step.

        ADMM's error bound is w‖z − z*‖² + ‖wu − wu*‖²/w, which is least if z and u have equally far
        to go. How far each has just come stands in for that.
        """
        primal, dual = norm(self.z - self.old_z), norm(self.u - self.old_u)
        factor = math.sqrt(bias * dual / primal) if primal and dual else 2.0 if dual else 0.5
        return self.heavier(min(max(factor, 0.1), 10))

    def heavier(self, factor: float) -> Split:
        """Return the split with ``factor`` times the weight, and the same unscaled multiplier."""
        return Split(self.step / factor, *[self.z, self.u / factor] * 2)


@dataclass(frozen=True, eq=False)
class ADMM:
    at: Point
    alpha: float
    splits: tuple[Split | None, ...]
    move: Point | None = None
    sweeps: int = 0
    next_balance: float = 4
    steps: int = 0
    """Steps in this sweep."""
    quota: int = 1
    """Steps in the last sweep."""
    goal: float = 0.0
    """The squared size of the gradient at which this sweep may end."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> Self:
        """By default α makes the penalty's weight a typical eigenvalue of A*A."""
        A, L = (part.typical for part in objective.preconditioner[:2])
        # How much x must vary about the start to explain the rest of the data, at least.
        slope = norm(objective.A.adjoint(at.residual))
        spread = dot(at.residual, at.residual) / slope / math.sqrt(at.x.size) if slope else 1.0
        alpha = alpha or spread * A
        steps = 0.5 / math.sqrt(A * L * alpha / spread), 0.5, spread / 2
        splits = tuple(
            Split.start(step, image) if term and not term.is_quadratic else None
            for term, step, image in zip(objective.terms, steps, at, strict=True)
        )
        return cls(at, alpha, splits)

    @property
    def weights(self) -> Weights:
        mu, nu, rho = (0.5 / split.step if split else None for split in self.splits)
        return mu or 0.0, nu or 1.0, self.alpha * (rho or 1.0)

    @property
    def residual(self) -> Array:
        return split.z if (split := self.splits[1]) else self.at.residual

    def with_alpha(self, alpha: float) -> Self:
        return replace(self, alpha=alpha)

    def moved_to(self, at: Point) -> Self:
        """Return a state that has taken no step, with another x."""
        pairs = zip(self.splits, at, strict=True)
        return replace(self, at=at, splits=tuple(s and Split.start(s.step, z) for s, z in pairs))

    def restarted(self, at: Point) -> Self:
        # Slow modes need some sweeps to show, before the stopping test can believe x.
        return type(self)(at, self.alpha, self.splits, None, min(self.sweeps, 16), 20)

    def distance(self, moved: float, size: float) -> float:
        x = self.at.x
        # An edge can move at a slow, steady speed for a long time. That matters if edges hold so
        # few points that one of them counts: in a signal, or a small image.
        margin = 1 + 10 * max(x.shape[1:]) / x[0].size
        # x also stands still while the multipliers grow. Then z differs from Bx.
        norms = 1, 1, math.sqrt(4 * (x.ndim - 1))
        parts = zip(self.splits, self.at, norms, strict=True)
        return max(margin * moved, *(norm(image - s.z) / n for s, image, n in parts if s)) / size

    def stepped(self, objective: Objective) -> Self:
        state, testing = self, self.sweeps % _TEST_EVERY == 0
        if state.steps >= (_MOST_STEPS if testing else state.quota):
            state = state.swept(objective)
        slope = objective.A.adjoint(state.pull(1))
        descent, direction, size = _descent(objective, state, slope)
        if testing and state.steps and size <= state.goal:
            state = state.swept(objective)
            slope = objective.A.adjoint(state.pull(1)) if state.splits[1] else slope
            descent, direction, size = _descent(objective, state, slope)
        del slope
        goal = state.goal if state.steps else _FORCING**2 * size
        move = objective.best_move(descent, direction, state.move, state.weights)
        return replace(state, at=state.at.plus(move), move=move, steps=state.steps + 1, goal=goal)

    def pull(self, index: int) -> Array:
        """Return minus half the gradient of one term of the quadratic model, in Bx."""
        split, image, weight = self.splits[index], self.at[index], self.weights[index]
        return split.pull(image, weight) if split else -weight * image

    def swept(self, objective: Objective) -> Self:
        parts = zip(self.splits, objective.terms, self.at, strict=True)
        splits = tuple(s.swept(t, image, RELAXATION) if s and t else None for s, t, image in parts)
        state = replace(self, splits=splits, sweeps=self.sweeps + 1, steps=0, quota=self.steps)
        # A larger weight on Lx also eases the move of x, which counts if that takes many steps.
        return state.rebalanced((1, 1, PENALTY_BIAS * state.quota))

    def rebalanced(self, biases: Weights) -> Self:
        """A split whose bias is 0 keeps its step."""
        if self.sweeps < self.next_balance:
            return self
        pairs = zip(self.splits, biases, strict=True)
        splits = tuple(s.balanced(bias) if s and bias else s for s, bias in pairs)
        # The gaps between these changes grow, so that ADMM has time to converge.
        return replace(self, splits=splits, next_balance=1.4 * self.sweeps + 1)


def _descent(objective: Objective, state: ADMM, slope: Array) -> tuple[Array, Array, float]:
    """Return minus half the gradient in x, the same preconditioned, and their inner product."""
    descent = objective.L.adjoint(state.pull(2))
    descent += slope
    if objective.box:
        descent += state.pull(0)
    direction = objective.preconditioner(descent, state.weights)
    return descent, direction, dot(descent, direction)
