"""The solves that the gradient of the evidence needs, as the operator changes.

Near the minimiser x, the penalty acts like a quadratic one, β‖Lx‖². The evidence needs x, and the
solutions (A*A + βL*L)⁻¹A*z of that quadratic problem for other data z. A stands for WA here.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays.ranks import Ranks
from ..inputs.operator import Operator
from ..inputs.options import Options
from ..inputs.reading import read_system
from ..inputs.system import Hints, System
from ..rules import Fixed
from ..solver import GuidedSolver
from ..solvers import methods
from ..solvers.proximal.active_set import is_affordable
from ..solvers.proximal.alpha import alpha_per_beta
from ..solvers.proximal.objective import norm
from ..solvers.proximal.projected_cg import ProjectedCG
from ..terms import Box
from ..terms.base import Array

Product = Callable[[Array], Array]

# For each operator, an iteration takes x to this bound, in at least and at most these steps.
_BOUND = 0.03
_LEAST_STEPS = 8
_MOST_STEPS = 100
_IMBALANCE = 0.1  # a quadratic problem is solved until this share of its gradient is left
# With the β that matches total variation, smooth blurs came out 6% too wide. This was fitted.
_STIFFER = 2.5
_HELD = 1e-6  # a point this near to a bound, as a share of the largest entry of x, is held by it


class Minimum(NamedTuple):
    """x, with the shape (columns, *dims), its residual Ax − y, and the product with A.

    ``penalty`` is β‖Lx‖².
    """

    x: Array
    residual: Array
    forward: Product
    penalty: float


class Minimiser(Protocol):
    """Follows the minimiser from each operator to the next, in units of its own choice."""

    accuracy: float
    """The change of a parameter, in the units of `Evidence`, that its solves can resolve."""
    difference: float
    """The step, in the same units, over which a difference of gradients is reliable."""
    bias: float
    """A fitted allowance, in the same units, for a prior that is not the scene's."""

    @property
    def minimum(self) -> Minimum:
        """That for the present operator."""

    def move_to(self, A: Any, *, is_nearby: bool) -> None:
        """Go on to another operator. One that ``is_nearby`` serves for a finite difference."""

    def product_with(self, A: Any) -> Product:
        """Return the product with another operator, in the same units."""

    def solved(self, data: Array, start: Array) -> tuple[Array, Array]:
        """Return the solution s of the quadratic problem for these data, and As − data."""


def minimiser_for(A: Any, y: Any, hints: Hints, options: dict[str, Any]) -> Minimiser:
    """Return the minimiser for the penalty and the bounds in ``options``.

    ‖x‖² says that neighbouring points are unrelated, which would make every scene look blurred. So
    total variation stands in for a missing penalty, unless bounds make up for it in a problem that
    is solved exactly.
    """
    checked = Options(**options)
    if not checked.has_quadratic_penalty:
        return Iterated(A, y, hints, options)
    if checked.penalty is None and not _is_solved_exactly(A, y, checked):
        return Iterated(A, y, hints, options | {"penalty": "tv"})
    return Quadratic(A, y, checked)


def _is_solved_exactly(A: Any, y: Any, options: Options) -> bool:
    if options.bounds is None:
        return False
    return is_affordable(read_system(Ranks(), Operator("A", A), y, options), options)


class Iterated:
    """One run of an iteration, for a penalty that is not quadratic."""

    accuracy = 0.015
    difference = 0.15
    bias = 0.09

    def __init__(self, A: Any, y: Any, hints: Hints, options: dict[str, Any]) -> None:
        self._y = y
        # The gradient of the evidence is taken at the α for which the evidence is greatest.
        self._solver = GuidedSolver(A, hints._replace(by_evidence=True))
        self._solver.setup(y, **options)
        self._solver.run_until(_BOUND, 2 * _MOST_STEPS)

    @property
    def minimum(self) -> Minimum:
        objective, at, alpha = self._solver.state()
        slope, _ = objective.penalty.quadratic_model(at.penalised)
        return Minimum(at.x, at.residual, objective.A.forward, alpha * slope / 2)

    def move_to(self, A: Any, *, is_nearby: bool) -> None:
        self._solver.revise(A, self._y, {}, changed_much=True)
        self._solver.run_until(0, _LEAST_STEPS)
        self._solver.run_until(_BOUND, _MOST_STEPS)

    def product_with(self, A: Any) -> Product:
        return self._solver.products(A, self._y).forward

    def solved(self, data: Array, start: Array) -> tuple[Array, Array]:
        objective, at, alpha = self._solver.state()
        beta = _STIFFER * alpha / alpha_per_beta(objective, at)
        quadratic = replace(objective, y=data, box=None)
        state = ProjectedCG(quadratic.point(start), beta)
        while state.imbalance > _IMBALANCE and state.sweeps < _MOST_STEPS / 2:
            state = state.stepped(quadratic)
        return state.at.x, state.at.residual


class Quadratic:
    """A whole solve for each operator. The points that the bounds hold count as known."""

    accuracy = 0.0003
    difference = 0.03
    bias = 0.2

    def __init__(self, A: Any, y: Any, options: Options) -> None:
        self._y = y
        self._options = options
        self.move_to(A, is_nearby=False)

    def move_to(self, A: Any, *, is_nearby: bool) -> None:
        system = self._system = self._read(A)
        # A difference of two gradients would otherwise show the jumps of the rule.
        options = self._fixed if is_nearby else self._options
        result = methods.start(system, options).complete()
        self._fixed: Options = replace(self._options, rule=Fixed(result.alpha or 1.0))
        x = self._unknown(result.x)
        penalty = result.alpha * norm(system.penalty.forward(x)) ** 2
        self.minimum = Minimum(x, -system.residual(result.x), _product(system), penalty)

    def product_with(self, A: Any) -> Product:
        return _product(self._read(A))

    def solved(self, data: Array, start: Array) -> tuple[Array, Array]:
        system = copy.copy(self._system)
        system.data_norm = system.measured_norm = norm(data)
        system.data = data / (abs(data).max() or 1.0)
        if box := system.bounds:
            x = self.minimum.x.ravel()
            room = _HELD * abs(x).max()
            is_held = (box.prox(x - room) != x - room) | (box.prox(x + room) != x + room)
            reach = np.where(is_held, 0, np.inf).astype(x.dtype)
            system.bounds = Box(-reach, reach)
        s = self._unknown(methods.start(system, self._fixed).complete().x)
        return s, self.minimum.forward(s) - data

    def _read(self, A: Any) -> System:
        return read_system(Ranks(), Operator("A", A), self._y, self._options)

    def _unknown(self, x: Array) -> Array:
        """Return the user's x with the shape (columns, *dims)."""
        model = self._system.model
        return x.reshape(-1, model.columns).T.reshape(model.x_shape)


def _product(system: System) -> Product:
    """Return the product with WA, in new memory."""
    return lambda x: system.model.forward(x.reshape(-1)).copy()
