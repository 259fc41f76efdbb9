"""The gradient of the evidence for an operator's parameters θ (MacKay, 1992).

The residual alone prefers less blur. Minus twice the log of the evidence adds a determinant to it:

    (‖Ax − y‖² + α·TV(x)) / v + log det(A*A + βD*D),

where x is the minimiser, and βD*D stands for total variation near x. With A′ = ∂A/∂θ, half its
gradient is  (Ax − y)·A′x / v + z·A′s.  Here z holds random signs, and s = (A*A + βD*D)⁻¹A*z
(Hutchinson, 1989). v is set so that a mere factor on A, which no data can decide, has no gradient.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..inputs.system import Hints
from ..solver import GuidedSolver
from ..solvers.proximal.alpha import alpha_per_beta
from ..solvers.proximal.objective import Objective, Point, Products, dot, norm
from ..solvers.proximal.projected_cg import ProjectedCG
from ..terms.base import Array
from .family import Family

# For each operator, x is solved for to this bound, and s until this share of its gradient is left.
_BOUND, _IMBALANCE, _LEAST_STEPS, _MOST_STEPS = 0.03, 0.1, 8, 100
# With the β that matches total variation, smooth blurs came out 6% too wide. This was fitted.
_STIFFER = 2.5
_PROBED_DATA, _MOST_PROBES = 2000, 4
_DIFFERENCE = 0.03  # the step of the differences for A′, in units


class Gradient(NamedTuple):
    """``total`` is half the gradient times v, in the `units` of the parameters.

    Far from the answer v is large, and the gradient itself would level off.
    """

    total: Array
    determinant: Array
    """The size of z·A′s."""
    variance: float
    """v."""
    modes: float
    """The number of modes that the data decide."""


class Evidence:
    """One run with total variation, which goes on from each operator to the next.

    ``units`` is the change of each parameter that would alter the finest detail which the data
    decide by its own size. It is infinite for one that has no effect.
    """

    def __init__(self, family: Family, y: Any, hints: Hints, options: dict[str, Any]) -> None:
        self._family, self._y, self._point = family, y, family.start
        self._solver = GuidedSolver(family.first, hints)
        self._solver.setup(y, penalty="tv", **options)
        self._solver.run_until(_BOUND, 2 * _MOST_STEPS)
        objective, at, _ = self._solver.state()
        self.probes = count = min(math.ceil(_PROBED_DATA / objective.y.size), _MOST_PROBES)
        signs = np.random.default_rng(0).integers(2, size=(count, objective.y.size)) * 2 - 1
        self._signs = signs.astype(objective.y.dtype)
        self._probes = [np.zeros_like(at.x) for _ in signs]
        self._solve_probes()
        self.units = np.array([self._unit(index) for index in range(len(family.names))])

    def gradient(self, point: Array, A: Any) -> Gradient:
        """Go on to the operator A, which is that at ``point``."""
        self._point = point
        self._solver.revise(A, self._y, {}, changed_much=True)
        self._solver.run_until(0, _LEAST_STEPS)
        self._solver.run_until(_BOUND, _MOST_STEPS)
        self._solve_probes()
        objective, at, alpha = self._solver.state()
        images = [objective.A.forward(s) for s in self._probes]
        modes = max(float(np.mean(list(map(dot, self._signs, images)))), 1e-3)
        variance = max(alpha * objective.penalty.value(at.penalised) / 2, 1e-30) / modes
        fitted, self._slopes, rows = objective.A.forward(at.x), [], []
        for index, unit in enumerate(self.units):
            slope = self._derivative(index, _DIFFERENCE * unit)
            changes = [slope(s) / _DIFFERENCE for s in self._probes]
            determinant = np.mean([dot(z, c) for z, c in zip(self._signs, changes, strict=True)])
            signal, gain = slope(at.x) / _DIFFERENCE, float(determinant / modes)
            # The part of A′ that is a mere factor on A tells nothing, and risks nothing.
            self._slopes.append(signal - gain * fitted)
            rest = math.sqrt(modes) * norm(changes[0] - gain * images[0])
            total = dot(at.residual, signal) + variance * determinant
            rows.append((total, min(abs(determinant), rest)))
        totals, determinants = np.array(rows).T
        return Gradient(totals, determinants, variance, modes)

    def gauss_newton(self) -> Array:
        """Return the Gauss–Newton approximation to the derivative of the last `Gradient.total`."""
        zero = np.zeros_like(self._probes[0])
        left = [-self._solved(slope, zero).residual for slope in self._slopes]
        hessian = np.array([[dot(a, b) for a in self._slopes] for b in left])
        return (hessian + hessian.T) / 2

    def _solve_probes(self) -> None:
        pairs = zip(self._signs, self._probes, strict=True)
        self._probes = [self._solved(z, s).x for z, s in pairs]

    def _solved(self, data: Array, start: Array) -> Point:
        """Return about (A*A + βD*D)⁻¹A* of the data."""
        objective, at, alpha = self._solver.state()
        linear: Objective = replace(objective, y=data, box=None)
        state = ProjectedCG(linear.point(start), _STIFFER * alpha / alpha_per_beta(objective, at))
        while state.imbalance > _IMBALANCE and state.sweeps < _MOST_STEPS / 2:
            state = state.stepped(linear)
        return state.at

    def _derivative(self, index: int, step: float) -> Any:
        """Return the product with A′·step, from a central difference where that is allowed."""
        ends: list[tuple[float, Products]] = []
        for sign in (1, -1):
            move = np.where(np.arange(len(self._point)) == index, sign * step, 0)
            A = self._family(self._point + move) if math.isfinite(step) else None
            ends.append(
                (0, self._solver.state()[0].A)
                if A is None
                else (sign, self._solver.products(A, self._y))
            )
        (a, ahead), (b, behind) = ends
        return lambda x: (ahead.forward(x) - behind.forward(x)) / (a - b or 1)

    def _unit(self, index: int) -> float:
        s = self._probes[0]
        size = norm(self._solver.state()[0].A.forward(s)) or 1.0
        step = 0.01 * (abs(self._point[index]) or 1.0)
        for factor in (0.01, 1e4, 100, 100, 100, 100):  # tried in turn while nothing changes
            change = norm(self._derivative(index, step)(s)) / size
            if _DIFFERENCE / 4 < change < 4 * _DIFFERENCE:
                return step / change
            step *= min(_DIFFERENCE / change, 30) if change > 1e-5 else factor
        return math.inf
