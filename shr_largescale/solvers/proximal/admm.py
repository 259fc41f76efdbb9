"""The alternating direction method of multipliers (Boyd, Parikh, Chu, Peleato and Eckstein, 2011).

Each term f(Bx) that is not quadratic is split off as z = Bx, with a scaled multiplier u. B is the
identity for the bounds, A for the misfit and L for the penalty. A sweep

1. moves x toward the minimiser of the quadratic terms plus w‖Bx − z + u‖² for each split;
2. takes the proximal step of each f at Bx + u, which gives z, and adds Bx − z to u.

The move of x is inexact: it takes one or more steps of preconditioned conjugate gradients.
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
"""A sweep puts z + RELAXATION·(Bx − z) in the place of Bx. Any value below 2 converges."""
PENALTY_BIAS = 0.6
"""The bias of `Split.balanced` for the penalty. ADMM's error bound is in Lx, which weighs fine
detail more than an error in x does."""

# A sweep moves x until the gradient has shrunk by this factor. Without that demand the multipliers
# can run ahead of x, and the iteration cycles. Most sweeps need one step.
_FORCING = 0.6
_MOST_STEPS = 30
# The demand is tested on one sweep in this many, and the others take as many steps as that did.
_TEST_EVERY = 3
# An edge or a spike can creep at a slow, steady speed for a long time, which the stopping test
# would take for convergence. So a move counts up to this many times more; see `ADMM.distance`.
_MARGIN = 10

# The places of the three terms in a `Point`, in `Weights` and in `Splits`.
BOX, MISFIT, PENALTY = range(3)


class Split(NamedTuple):
    """z and u for one term, with their values when the step was last balanced."""

    step: float
    """The step of the proximal map. For a term with the factor c, the weight w is c / 2·step."""
    z: Array
    u: Array
    old_z: Array
    old_u: Array

    @classmethod
    def start(cls, step: float, z: Array) -> Split:
        u = np.zeros_like(z)
        return cls(step, z, u, z, u)

    def swept(self, term: Term, image: Array, relaxation: float, factor: Any = 1) -> Split:
        """Return z and u after a sweep at Bx = ``image``.

        ``factor`` multiplies the step, and may differ from point to point.
        """
        point = image - self.z
        point *= relaxation
        point += self.z
        point += self.u
        z = term.prox(point, factor * self.step)
        point -= z
        return self._replace(z=z, u=point)

    def pull(self, image: Array, weight: float) -> Array:
        """Return w(z − Bx − u), which is minus half the gradient of this split's term in Bx."""
        pull = self.z - image
        pull -= self.u
        pull *= weight
        return pull

    def balanced(self, bias: float = 1.0) -> Split:
        """Return the split with a new step. A larger ``bias`` favours a larger weight.

        ADMM's error bound is w‖z − z*‖² + ‖wu − wu*‖²/w, which is least if z and u have equally far
        to go. How far each has just come stands in for that.
        """
        primal = norm(self.z - self.old_z)
        dual = norm(self.u - self.old_u)
        if not dual:
            return self.heavier(0.5)
        if not primal:
            return self.heavier(2.0)
        factor = math.sqrt(bias * dual / primal)
        return self.heavier(min(max(factor, 0.1), 10))

    def heavier(self, factor: float) -> Split:
        """Return the split with ``factor`` times the weight, and the same unscaled multiplier."""
        u = self.u / factor
        return Split(self.step / factor, self.z, u, self.z, u)


class Splits(NamedTuple):
    """The split of each term, or None for one that is quadratic or absent."""

    box: Split | None
    misfit: Split | None
    penalty: Split | None

    def swept(
        self, objective: Objective, at: Point, relaxation: float, misfit_factor: Any = 1
    ) -> Splits:
        """Return the splits after a sweep. ``misfit_factor`` multiplies the misfit's step."""
        box, misfit, penalty = self
        if box and objective.box:
            box = box.swept(objective.box, at.x, relaxation)
        if misfit:
            misfit = misfit.swept(objective.misfit, at.residual, relaxation, misfit_factor)
        if penalty:
            penalty = penalty.swept(objective.penalty, at.penalised, relaxation)
        return Splits(box, misfit, penalty)

    def moved_to(self, at: Point) -> Splits:
        """Return splits with the same steps, which start afresh from another x."""
        pairs = zip(self, at, strict=True)
        return Splits(*(split and Split.start(split.step, image) for split, image in pairs))


class Caution(NamedTuple):
    """How the signs of a run are turned into a distance from the minimiser."""

    margin: float
    """The factor on the distance that the moves of x suggest."""
    penalty_norm: float
    """‖L‖, by which a gap between z and Lx exceeds one in x."""

    @classmethod
    def of(cls, objective: Objective, x: Array) -> Caution:
        # A slow edge matters if it holds so few points that each of them counts. The share below is
        # 1 for a signal, and small for a large image. A spike is one point in any dimension.
        share = max(x.shape[1:]) / x[0].size
        if objective.penalty.is_pointwise:
            share = 1
        largest = float(np.max(objective.preconditioner.L.symbol))
        return cls(1 + _MARGIN * share, math.sqrt(largest) or 1.0)


@dataclass(frozen=True, eq=False)
class ADMM:
    """The state of the iteration. It follows the protocol `Iteration`."""

    at: Point
    alpha: float
    splits: Splits
    caution: Caution
    move: Point | None = None
    """The last move of x, to which the next is made conjugate."""
    sweeps: int = 0
    next_balance: float = 4
    """The sweep at which the steps of the splits are next balanced."""
    steps: int = 0
    """The steps taken in this sweep."""
    quota: int = 1
    """The steps that the last sweep took."""
    goal: float = 0.0
    """The squared size of the gradient at which this sweep may end."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> Self:
        """Start at x. By default α makes the penalty's weight a typical eigenvalue of A*A."""
        seen = objective.preconditioner.A.typical
        penalised = objective.preconditioner.L.typical
        spread = _least_spread(objective, at)
        alpha = alpha or spread * seen

        box = misfit = penalty = None
        if objective.box:
            box = Split.start(0.5 / math.sqrt(seen * penalised * alpha / spread), at.x)
        if not objective.misfit.is_quadratic:
            misfit = Split.start(0.5, at.residual)
        if not objective.penalty.is_quadratic:
            penalty = Split.start(spread / 2, at.penalised)
        return cls(at, alpha, Splits(box, misfit, penalty), Caution.of(objective, at.x))

    @property
    def weights(self) -> Weights:
        box, misfit, penalty = self.splits
        mu = 0.5 / box.step if box else 0.0
        nu = 0.5 / misfit.step if misfit else 1.0
        rho = 0.5 / penalty.step if penalty else 1.0
        return mu, nu, self.alpha * rho

    @property
    def residual(self) -> Array:
        if self.splits.misfit:
            return self.splits.misfit.z
        return self.at.residual

    def misfit_gradient(self, objective: Objective) -> Array:
        """Return an estimate of −A*(Ax − y) at the minimiser, which takes no product with A.

        There the gradients of the three terms cancel, and the multipliers give the other two.
        """
        box, _, penalty = self.splits
        mu, _, rho = self.weights
        gradient = objective.L.adjoint(penalty.u if penalty else self.at.penalised)
        gradient *= rho
        if box:
            gradient += mu * box.u
        return gradient

    def with_alpha(self, alpha: float) -> Self:
        return replace(self, alpha=alpha)

    def moved_to(self, at: Point) -> Self:
        """Return a state that has taken no step, with another x."""
        return replace(self, at=at, splits=self.splits.moved_to(at))

    def restarted(self, at: Point) -> Self:
        # Slow modes need some sweeps to show, before the stopping test can believe x.
        sweeps = min(self.sweeps, 16)
        return type(self)(at, self.alpha, self.splits, self.caution, sweeps=sweeps, next_balance=20)

    def distance(self, moved: float, size: float) -> float:
        distances = [self.caution.margin * moved]
        # x also stands still while the multipliers grow. Then z differs from Bx.
        norms = 1, 1, self.caution.penalty_norm
        for split, image, operator_norm in zip(self.splits, self.at, norms, strict=True):
            if split:
                distances.append(norm(image - split.z) / operator_norm)
        return max(distances) / size

    def stepped(self, objective: Objective) -> Self:
        """Take one step of x, after a sweep if x has moved far enough since the last."""
        state = self
        is_tested = self.sweeps % _TEST_EVERY == 0
        if state.steps >= (_MOST_STEPS if is_tested else state.quota):
            state = state.swept(objective)
        slope = objective.A.adjoint(state.pull(MISFIT))
        descent, direction, size = _descent(objective, state, slope)
        if is_tested and state.steps and size <= state.goal:
            state = state.swept(objective)
            if state.splits.misfit:
                slope = objective.A.adjoint(state.pull(MISFIT))
            descent, direction, size = _descent(objective, state, slope)
        del slope

        goal = state.goal if state.steps else _FORCING**2 * size
        move = objective.best_move(descent, direction, state.move, state.weights)
        return replace(state, at=state.at.plus(move), move=move, steps=state.steps + 1, goal=goal)

    def pull(self, term: int) -> Array:
        """Return minus half the gradient of one term of the quadratic model, in Bx."""
        image = self.at[term]
        weight = self.weights[term]
        if split := self.splits[term]:
            return split.pull(image, weight)
        return -weight * image

    def swept(self, objective: Objective) -> Self:
        splits = self.splits.swept(objective, self.at, RELAXATION)
        state = replace(self, splits=splits, sweeps=self.sweeps + 1, steps=0, quota=self.steps)
        # A larger weight on Lx also eases the move of x, which counts if that takes many steps.
        return state.rebalanced((1, 1, PENALTY_BIAS * state.quota))

    def rebalanced(self, biases: Weights) -> Self:
        """Balance the splits if that is due. One whose bias is 0 keeps its step."""
        if self.sweeps < self.next_balance:
            return self
        splits = list(self.splits)
        for term, bias in enumerate(biases):
            if (split := splits[term]) and bias:
                splits[term] = split.balanced(bias)
        # The gaps between these changes grow, so that ADMM has time to converge.
        return replace(self, splits=Splits(*splits), next_balance=1.4 * self.sweeps + 1)


def _least_spread(objective: Objective, at: Point) -> float:
    """Return the least root mean square of a change of x that would explain the residual r.

    If A·change = r, then ‖r‖² = change·A*r, which is at most ‖change‖·‖A*r‖.
    """
    slope = norm(objective.A.adjoint(at.residual))
    if not slope:
        return 1.0
    return dot(at.residual, at.residual) / slope / math.sqrt(at.x.size)


def _descent(objective: Objective, state: ADMM, slope: Array) -> tuple[Array, Array, float]:
    """Return minus half the gradient in x, the same preconditioned, and their inner product.

    ``slope`` is the misfit's part of the first.
    """
    descent = objective.L.adjoint(state.pull(PENALTY))
    descent += slope
    if objective.box:
        descent += state.pull(BOX)
    direction = objective.preconditioner(descent, state.weights)
    return descent, direction, dot(descent, direction)
