"""The primal–dual method of Chambolle and Pock (2011), for total variation and least squares.

With u an estimate of the residual at the minimiser, a step is

    x⁺ = the proximal step of τα·TV/2 and the bounds, at x − τA*u,
    u⁺ = u + M⁻¹(A(2x⁺ − x) − y − u),

and both then move a little further. It converges for any τ and any matrix M ≥ I + τAA*. With
equality it is ADMM with an exact solve, whose speed does not depend on the condition of A. So it
serves operators that have a `Gram`: an approximation S of AA* for which M = I + τS is cheap to
invert. For a scan, M⁻¹ is a ramp filter. S changes the speed, but not the minimiser.

The error falls in the norm ‖Δx‖²/τ + τ·Δu·SΔu. That is least if both parts are alike, so τ is
moved until the steps that have just been taken have parts of about the same size. The proof of
convergence covers neither those moves nor our inexact proximal step, which are only tested.
"""

from __future__ import annotations

import importlib
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...terms.base import LEAST_SIZE, Array
from .admm import RELAXATION
from .alpha import alpha_per_beta
from .objective import Objective, Point, Weights, dot, norm

# The proximal step takes this many sweeps, from where the last one ended.
_INNER_SWEEPS = 12
# The first τ, and that of the regularised inverse which gives the first x, over the eigenvalue of
# A*A on the finest detail.
_FIRST_STEP = 1.0
_ROUGH_STEP = 30.0
# No voxel of the first x counts as seen by less than this share of the views.
_FEWEST_VIEWS = 0.3
# Only the error of x matters, so τ aims at a dual part that is this many times the primal one.
_BIAS = 8.0
# After a restart, τ and the stopping test are looked at as often as after this many steps.
_REMEMBERED = 6
# Both u and Ax − y tend to the residual. The latter is not trusted if it is this many times u.
_SWING = 2.0


class DualMove(NamedTuple):
    """The last change Δu, before it was relaxed, with Δu·MΔu and the τ in that M."""

    change: Array
    energy: float
    step: float


class Balance(NamedTuple):
    """What has happened since τ was last moved, and the step at which it is moved next."""

    due: float = 3
    start: Array | None = None
    """x as it then was."""
    steps: int = 0
    dual: float = 0.0
    """The sum of the dual parts."""


@dataclass(frozen=True, eq=False)
class PrimalDual:
    """The state of the iteration. It follows the protocol `Iteration`, and ``at`` is x⁺."""

    at: Point
    alpha: float
    step: float
    """τ."""
    x: Array
    fit: Array
    """Ax − y."""
    u: Array
    field: Array
    """The dual variable of the proximal step."""
    pull: Array
    """A*u, for the u before the ``last`` move. The next step adds the rest."""
    last: DualMove | None = None
    is_stale: bool = False
    """Whether A may have changed since ``pull`` was computed."""
    excess: float = 1.0
    """The factor by which M has grown, where S proved to be too small."""
    balance: Balance = Balance()  # noqa: RUF009
    sweeps: int = 0
    """The steps taken, under the name that `Iteration` gives them."""
    forgotten: int = 0
    """The earlier steps that restarts have taken out of ``sweeps``."""
    beta: float = 0.0
    """The weight of the quadratic penalty that acts like this one."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> Self:
        """Start at x. By default α makes the first step flatten a gradient of the mean length."""
        assert objective.gram
        step = _FIRST_STEP / objective.gram.finest
        alpha = alpha or alpha_per_beta(objective, at) / (2 * step)
        u = np.zeros_like(at.residual)
        field = np.zeros_like(at.penalised)
        return cls(at, alpha, step, at.x, at.residual, u, field, pull=np.zeros_like(at.x))

    @property
    def weights(self) -> Weights:
        return 0.0, 1.0, self.beta

    @property
    def residual(self) -> Array:
        """A swing of x can make its residual far too large, and α would follow that."""
        is_swinging = self.sweeps > _REMEMBERED and norm(self.at.residual) > _SWING * norm(self.u)
        return self.u if is_swinging else self.at.residual

    def misfit_gradient(self, objective: Objective) -> Array:
        """Return an estimate of −A*(Ax − y) at the minimiser."""
        return -self.pull

    def with_alpha(self, alpha: float) -> Self:
        return replace(self, alpha=alpha)

    def restarted(self, at: Point) -> Self:
        sweeps = min(self.sweeps, _REMEMBERED)
        fresh = replace(self, at=at, x=at.x, fit=at.residual, is_stale=True)
        fresh = replace(fresh, sweeps=sweeps, forgotten=self.forgotten + self.sweeps - sweeps)
        return replace(fresh, balance=Balance(due=sweeps + Balance().due))

    def distance(self, moved: float, size: float) -> float:
        """A slow drift has gone on through all restarts, and is judged by its whole age.

        x may also rest against its bounds, while u is still far from the residual.
        """
        moved *= 1 + self.forgotten / self.sweeps
        return max(moved, norm(self.at.residual - self.u)) / size

    def stepped(self, objective: Objective) -> Self:
        assert objective.gram
        if self.is_stale:
            return self._adapted(objective).stepped(objective)
        pull, excess = self._pulled(objective)
        step = self.step

        target = pull * -step
        target += self.x
        denoising = importlib.import_module(".denoising", __package__)
        weight = step * self.alpha / 2
        new, field, lag = denoising.denoised(
            target, weight, objective.box, self.field, _INNER_SWEEPS
        )
        del target
        at = objective.point(new)

        fit = at.residual - self.fit
        gap = at.residual + fit
        gap -= self.u
        change = objective.gram.solved(gap, step)
        change /= excess
        last = DualMove(change, dot(change, gap), step)
        del gap

        x = new - self.x
        # The field lags behind x if τ is large, so its move counts as a dual one.
        dual = last.energy - dot(change, change) + lag / step
        for move, start in ((x, self.x), (fit, self.fit)):
            move *= RELAXATION
            move += start
        u = RELAXATION * change
        u += self.u

        state = replace(self, at=at, x=x, fit=fit, u=u, field=field, pull=pull, last=last)
        beta = self.alpha / alpha_per_beta(objective, at)
        state = replace(state, excess=excess, sweeps=self.sweeps + 1, beta=beta)
        return state.rebalanced(dual)

    def _adapted(self, objective: Objective) -> Self:
        """Scale u so that, under the new A, it pulls on x as nearly as it can as it did before.

        A weight that has risen would otherwise magnify that pull, and throw x far off.
        """
        pull = objective.A.adjoint(self.u)
        factor = min(max(dot(pull, self.pull) / (dot(pull, pull) or 1.0), 0), 1)
        return replace(self, u=factor * self.u, pull=factor * pull, last=None, is_stale=False)

    def _pulled(self, objective: Objective) -> tuple[Array, float]:
        """Return A*u, and the excess of M that the last move of u has shown to be needed.

        Only the change of u is multiplied by A*, so the test is free of cancellation.
        """
        if self.last is None:
            return self.pull, self.excess
        change, energy, step = self.last
        pull = objective.A.adjoint(change)
        needed = dot(change, change) + step * dot(pull, pull)
        pull *= RELAXATION
        pull += self.pull
        return pull, self.excess * max(needed / (energy or math.inf), 1)

    def rebalanced(self, dual: float) -> Self:
        """Take in the dual part of one step, and move τ if that is due."""
        balance = self.balance
        if balance.start is None:  # The first step only builds up u.
            return replace(self, balance=balance._replace(start=self.x))
        balance = balance._replace(steps=balance.steps + 1, dual=balance.dual + dual)
        if self.sweeps < balance.due:
            return replace(self, balance=balance)

        # Only the net move counts, since a longer step does not help an x that swings to and fro.
        primal = (norm(self.x - balance.start) / RELAXATION) ** 2 / (balance.steps * self.step)
        factor = 1.0
        if primal > 0 and balance.dual > 0:
            # The ratio of the parts goes with 1/τ², and τ goes half way.
            factor = min(max((_BIAS * primal / balance.dual) ** 0.25, 0.25), 4)
        # The gaps between these changes grow, so that the method has time to converge.
        return replace(
            self, step=factor * self.step, balance=Balance(1.4 * self.sweeps + 1, self.x)
        )


def rough_solution(objective: Objective, like: Array) -> Point:
    """Return the best multiple of A*(I + τS)⁻¹y for a large τ: a filtered back-projection."""
    assert objective.gram
    filtered = objective.gram.solved(objective.y, _ROUGH_STEP / objective.gram.finest)
    x = objective.A.adjoint(filtered).reshape(like.shape)
    if x.ndim > 3:
        # The end slices of a cone are seen by only some of the views.
        views = abs(objective.A.adjoint(np.ones_like(filtered))).reshape(like.shape)
        views /= views.max(axis=1, keepdims=True) + LEAST_SIZE
        x /= np.maximum(views, _FEWEST_VIEWS)
    x /= norm(x) or 1.0
    return objective.best_multiple(x)
