"""The method for any penalty operator L: quadrature from solves at a few shifts, then x.

`krylov.shifted` has the maths. A step of this method is one step of an inner solve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays.vectors import Vector
from ..inputs.linear import LinearMap
from ..inputs.options import Options
from ..inputs.system import System
from ..krylov.bidiagonal import Bidiagonalisation
from ..krylov.conjugate import ConjugateGradients
from ..results.progress import Progress
from ..results.result import Result, Status
from .doubts import Doubts
from .misfit import Misfit
from .run import Run
from .shifted_measures import Measures, Task
from .spectral import Decision, Solution, SpectralMethod

# Sixteen for an inner solve, and two for each run: of y and a probe, at about ten shifts.
_MOST_VECTORS = 60
# The search for a shared null vector gives up after this many steps.
_NULL_STEPS = 500
_STEPS_BETWEEN_CHECKS = 5


class Shifted(SpectralMethod):
    """One system with the penalty ``L``, and the solves that all the rules applied to it share."""

    def __init__(
        self, system: System, options: Options, process: Bidiagonalisation, L: LinearMap
    ) -> None:
        super().__init__(system, options, process)
        self.L, self.measures = L, Measures(self, L, options)
        self.is_unique: bool | None = None

    def start(self, options: Options) -> ShiftedRun:
        return ShiftedRun(self, options)

    def solve(self, options: Options) -> Result:
        return self.start(options).complete()


class _State(NamedTuple):
    """Where a run stands. It is replaced whole, so an interruption cannot leave half of it.

    The run solves for the ``task`` that the measures set, until they give a ``decision``. It then
    solves for x, which becomes the ``answer``, and last for a null vector.
    """

    solve: ConjugateGradients | None = None
    task: Task | None = None
    decision: Decision | None = None
    answer: tuple[Vector, float] | None = None
    earlier_steps: int = 0
    checked: int = 0
    status: Status | None = None
    misfit: Misfit | None = None


@dataclass(frozen=True)
class _Snapshot:
    method: Shifted
    decision: Decision
    z: Vector
    error: float

    @property
    def alpha(self) -> float:
        return self.decision.choice.alpha

    @property
    def alpha_bracket(self) -> tuple[float, float]:
        return self.decision.choice.bracket

    @property
    def x_error_bound(self) -> float:
        return self.solution().error

    @property
    def x(self) -> Any:
        return self.solution().x

    def solution(self) -> Solution:
        return self.method.solution(self.z.copy(), self.method.system.data_norm, self.error, 0.0)


class ShiftedRun(Run):
    def __init__(self, method: Shifted, options: Options) -> None:
        self.system, self.options = method.system, options
        self._method, self._measures, self._state = method, method.measures, _State()

    @property
    def iterations(self) -> int:
        state = self._state
        return state.earlier_steps + (state.solve.steps if state.solve else 0)

    @property
    def status(self) -> Status | None:
        return self._state.status

    @property
    def most_memory(self) -> float:
        data, longest = self.system.data, max(*self._method.L.operator.shape)
        vector = max(data.size, longest * self.system.model.columns) * data.itemsize
        return _MOST_VECTORS * vector

    def starting_point(self) -> Any:
        return self._method.starting_point()

    def step(self) -> None:
        if self.status:
            return
        if self._state.solve is None:
            self._state = self._with_next_solve(self._state)
        state, solve = self._state, self._state.solve
        assert solve
        if solve.steps == state.checked:  # or else the last step was cut short of its check
            solve.step()
        state = state._replace(checked=solve.steps)
        if state.task:
            self._state = self._check_task(state, solve, state.task)
        elif state.answer:
            self._state = self._check_null_vector(state, solve)
        else:
            self._state = self._check_x(state, solve)

    def progress(self) -> Progress:
        return Progress(self.iterations, self._now())

    def result(self, early: Status = "unfinished") -> Result:
        now, status = self._now(), self.status or early
        return self._method.result(
            self.options,
            now.decision,
            now.solution(),
            status,
            self.iterations,
            estimated=True,
            misfit=self._state.misfit,
        )

    def _now(self) -> _Snapshot:
        state, measures = self._state, self._measures
        decision = state.decision or measures.decide(self.options)
        z, error = state.answer or (measures.latest_x, math.inf)
        if state.decision and state.solve and not state.answer:
            z, error = state.solve.x, state.solve.error()
        return _Snapshot(self._method, decision, z, error)

    def _with_next_solve(self, state: _State) -> _State:
        method, measures = self._method, self._measures
        model = method.model
        if state.answer:
            start = model.x_layout.random(np.random.default_rng(0), state.answer[0])
            nothing = np.zeros_like(measures.data)
            solve = ConjugateGradients(model, method.L, measures.unit, nothing, start)
        elif task := measures.next_task(self.options):
            return state._replace(task=task, solve=measures.solve_for(task))
        else:
            state = state._replace(decision=(decision := measures.decide(self.options, final=True)))
            # A start from another α would hide the slowest modes from the estimate of the error.
            alpha, start = decision.choice.alpha, None
            if self.options.rule.is_fixed:
                start = measures.latest_x
            solve = ConjugateGradients(model, method.L, alpha, measures.data, start)
        return state._replace(solve=solve)

    def _check_task(self, state: _State, solve: ConjugateGradients, task: Task) -> _State:
        if self._measures.take(task, solve):
            return _State(earlier_steps=self.iterations)
        return state._replace(status="maxiter") if solve.steps >= self.options.maxiter else state

    def _check_x(self, state: _State, solve: ConjugateGradients) -> _State:
        last = solve.steps >= self.options.maxiter
        if solve.steps % _STEPS_BETWEEN_CHECKS and not (last or solve.ended):
            return state
        now = self._now()
        if now.x_error_bound > self.options.rtol and not solve.ended:
            return state._replace(status="maxiter") if last else state
        state = _State(None, None, state.decision, (now.z, now.error), self.iterations)
        return state if self._method.is_unique is None else self._ended(state)

    def _check_null_vector(self, state: _State, solve: ConjugateGradients) -> _State:
        """The solve shrinks a Gaussian vector, but keeps its part along any shared null vector."""
        method, model = self._method, self._method.model
        size = model.domain.norm(solve.x)
        rounding = max(1e-7, 30 * model.eps) * method.process.scale
        if size > 0.01 and solve.value <= (rounding * size) ** 2:
            method.is_unique = False
            Doubts(self.system).shared_null_vector()
        elif size <= 0.01 or solve.ended or solve.steps >= min(_NULL_STEPS, self.options.maxiter):
            method.is_unique = True
        else:
            return state
        return self._ended(state)

    def _ended(self, state: _State) -> _State:
        assert state.decision
        assert state.answer
        options, decision = self.options, state.decision
        solution = _Snapshot(self._method, decision, *state.answer).solution()
        met = decision.choice.width <= options.alpha_rtol and solution.error <= options.rtol
        return state._replace(
            status="converged" if met else decision.choice.stuck or "precision",
            misfit=self._method.inspect(decision, solution),
        )
