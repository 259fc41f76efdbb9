"""The alternating direction method of multipliers (Boyd, Parikh, Chu, Peleato and Eckstein, 2011).

Each term f(Bx) that is not quadratic is split off as z = Bx, with a scaled multiplier u. A sweep

1. moves x toward the minimiser of the quadratic terms plus w‖Bx − z + u‖² for each split;
2. takes the proximal step of each f for its z, and updates u.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...terms import Term
from ...terms.base import Array
from .objective import Objective, Point, Weights, dot, norm

RELAXATION = 1.5
# ADMM's error bound is in Lx, which weighs fine detail more than an error in x does.
_PENALTY_BIAS = 0.6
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

    def swept(self, term: Term, image: Array) -> Split:
        point = image - self.z
        point *= RELAXATION
        point += self.z
        point += self.u
        z = term.prox(point, self.step)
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
        factor = min(max(factor, 0.1), 10)
        return Split(self.step / factor, *[self.z, self.u / factor] * 2)


class ADMM(NamedTuple):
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
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> ADMM:
        """By default α makes the penalty's weight a typical eigenvalue of A*A."""
        A, L = (part.typical for part in objective.preconditioner[:2])
        # How much x must vary about the start to explain the rest of the data, at least.
        slope = norm(objective.A.adjoint(at.residual))
        spread = dot(at.residual, at.residual) / slope / math.sqrt(at.x.size) if slope else 1.0
        alpha = alpha or spread * A
        steps = 0.5 / math.sqrt(A * L * alpha / spread), 0.5, spread / 2
        splits = tuple(
            Split.start(step, image) if term and not term.is_quadratic else None
            for term, step, image in zip(_terms(objective), steps, at, strict=True)
        )
        return cls(at, alpha, splits)

    @property
    def weights(self) -> Weights:
        mu, nu, rho = (0.5 / split.step if split else None for split in self.splits)
        return mu or 0.0, nu or 1.0, self.alpha * (rho or 1.0)

    def with_alpha(self, alpha: float) -> ADMM:
        return self._replace(alpha=alpha)

    def restarted(self, at: Point) -> ADMM:
        # Slow modes need some sweeps to show, before the stopping test can believe x.
        return ADMM(at, self.alpha, self.splits, None, min(self.sweeps, 16), 20)

    def distance(self, moved: float, size: float) -> float:
        x = self.at.x
        # An edge can move at a slow, steady speed for a long time. That matters if edges hold so
        # few points that one of them counts: in a signal, or a small image.
        margin = 1 + 10 * max(x.shape[1:]) / x[0].size
        # x also stands still while the multipliers grow. Then z differs from Bx.
        norms = 1, 1, math.sqrt(4 * (x.ndim - 1))
        parts = zip(self.splits, self.at, norms, strict=True)
        return max(margin * moved, *(norm(image - s.z) / n for s, image, n in parts if s)) / size

    def stepped(self, objective: Objective) -> ADMM:
        state, testing = self, self.sweeps % _TEST_EVERY == 0
        if state.steps >= (_MOST_STEPS if testing else state.quota):
            state = _swept(objective, state)
        slope = _misfit_descent(objective, state)
        descent, direction, size = _descent(objective, state, slope)
        if testing and state.steps and size <= state.goal:
            state = _swept(objective, state)
            slope = _misfit_descent(objective, state) if state.splits[1] else slope
            descent, direction, size = _descent(objective, state, slope)
        del slope
        goal = state.goal if state.steps else _FORCING**2 * size
        move = objective.best_move(descent, direction, state.move, state.weights)
        return state._replace(at=state.at.plus(move), move=move, steps=state.steps + 1, goal=goal)


def _terms(objective: Objective) -> tuple[Term | None, Term, Term]:
    return objective.box, objective.misfit, objective.penalty


def _pull(state: ADMM, index: int) -> Array:
    split, image, weight = state.splits[index], state.at[index], state.weights[index]
    return split.pull(image, weight) if split else -weight * image


def _misfit_descent(objective: Objective, state: ADMM) -> Array:
    return objective.A.adjoint(_pull(state, 1))


def _descent(objective: Objective, state: ADMM, slope: Array) -> tuple[Array, Array, float]:
    """Return minus half the gradient in x, the same preconditioned, and their inner product."""
    descent = objective.L.adjoint(_pull(state, 2))
    descent += slope
    if objective.box:
        descent += _pull(state, 0)
    direction = objective.preconditioner(descent, state.weights)
    return descent, direction, dot(descent, direction)


def _swept(objective: Objective, state: ADMM) -> ADMM:
    parts = zip(state.splits, _terms(objective), state.at, strict=True)
    splits = tuple(s.swept(term, image) if s and term else None for s, term, image in parts)
    state = state._replace(splits=splits, sweeps=state.sweeps + 1, steps=0, quota=state.steps)
    if state.sweeps < state.next_balance:
        return state
    # A larger weight on Lx also makes the move of x easier, which counts if that takes many steps.
    biases = 1, 1, _PENALTY_BIAS * state.quota
    splits = tuple(s.balanced(bias) if s else None for s, bias in zip(splits, biases, strict=True))
    # The gaps between these changes grow, so that ADMM has time to converge.
    return state._replace(splits=splits, next_balance=1.4 * state.sweeps + 1)
