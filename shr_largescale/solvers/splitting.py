"""The method for total variation and bounds: an iteration, with α found on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays.threads import limited_to
from ..exceptions import FitWarning
from ..inputs.model import Model
from ..inputs.options import Options
from ..inputs.system import System
from ..krylov.adjoint import relative_mismatch
from ..krylov.bidiagonal import Bidiagonalisation
from ..penalties.box import Box
from ..penalties.total_variation import lengths
from ..results.progress import Progress
from ..results.result import Result, Status
from ..rules import Auto, Discrepancy, Fixed
from . import admm, projected_cg
from .descent import norm
from .doubts import Doubts, is_converged
from .golub_kahan import GolubKahan
from .misfit import inspect
from .response import Array
from .run import Run
from .settling import Settling, State
from .splitting_alpha import Evidence, Secant
from .splitting_problem import ScaledProblem

# Unless the user sets limits, α stays within this factor of its first value.
_REACH = 1e7


Start = Callable[[System, Options], Run]


def start(system: System, options: Options, unbounded: Start) -> Run:
    """``unbounded`` starts a run of the quadratic method, which ignores the bounds."""
    if not isinstance(options.rule, Auto | Fixed | Discrepancy):
        raise ValueError(
            f"rule={options.rule!r} needs a solution that is linear in y, and total variation and "
            'bounds do not give one. Use "auto", rules.Fixed(alpha) or rules.Discrepancy(delta).'
        )
    model, (low, high) = system.model, system.bounds or (None, None)
    if system.penalty != "tv" and low is None and high is None:
        return unbounded(system, options)
    process = _surveyed(model, system.data)
    if process.is_trivial:  # A*y is zero
        x0 = 0.0 if system.x0 is None else system.x0
        if not system.bounds or np.all(Box(low, high).project(np.atleast_1d(x0)) == x0):
            return GolubKahan(system, options).start(options)  # which says why x is x0
        process = _surveyed(model, model.random_data(np.random.default_rng(0), system.data))
    return Splitting(system, options, process, unbounded)


def _surveyed(model: Model, start: Array) -> Bidiagonalisation:
    """Take the first steps of a bidiagonalisation, which test the adjoint and gauge ‖A‖."""
    process = Bidiagonalisation(model, start)
    process.advance_to(2)
    return process


class _Stage(NamedTuple):
    """Where a run stands. It is replaced whole, so an interruption cannot leave half of it."""

    state: State
    settling: Settling = Settling()
    search: Secant = Secant()
    steps: int = 0
    status: Status | None = None
    pilot: Run | None = None
    """The run without bounds that is still choosing α for a quadratic penalty."""
    chosen: Result | None = None
    """What that run found."""


@dataclass(frozen=True)
class _Snapshot:
    alpha: float
    x_error_bound: float
    solution: Callable[[], Any]
    alpha_bracket: None = None

    @property
    def x(self) -> Any:
        return self.solution()


class Splitting(Run):
    def __init__(
        self,
        system: System,
        options: Options,
        process: Bidiagonalisation,
        unbounded: Start,
    ) -> None:
        self.system, self.options, self._doubts = system, options, Doubts(system)
        model, rule = system.model, options.rule
        options.require_reachable(model.eps)
        with limited_to(model.threads):
            self._problem = problem = ScaledProblem(system, process)
        self._iteration: Any = admm if system.penalty == "tv" else projected_cg
        self._mismatch = relative_mismatch(process, problem.norm) if problem.norm else 0.0
        state = self._first_state(rule.alpha if rule.is_fixed else 0.0)
        low = rule.limit / problem.alpha_unit if rule.limit else state.alpha / _REACH
        high = options.alpha_max / problem.alpha_unit if options.alpha_max else state.alpha * _REACH
        self._limits = (low, max(low, high)) if rule.limit else (min(low, high), high)
        if not rule.is_fixed:
            state = state._replace(alpha=self._limited(state.alpha))
        # A change of log α below this is not worth making, and would keep x from settling.
        self._slack = math.log1p(options.alpha_rtol) / 4
        self._evidence = pilot = None
        if system.penalty == "tv":
            spectra = problem.objective.A.response.spectrum, problem.objective.L.response.spectrum
            self._evidence = Evidence(*spectra, max(model.rows, 1), norm(state.at.data))
        elif isinstance(rule, Auto):
            # Only its α is wanted, so it keeps no basis and its x may be rough.
            pilot = unbounded(system, replace(options, bounds=None, rtol=0.5, max_memory=0))
        self._stage = _Stage(state, pilot=pilot)

    @property
    def iterations(self) -> int:
        return self._stage.steps

    @property
    def status(self) -> Status | None:
        return self._stage.status

    @property
    def most_memory(self) -> float:
        at = self._stage.state.at
        return 24 * at.x.nbytes + 12 * at.penalised.nbytes + 10 * at.data.nbytes

    def starting_point(self) -> Any:
        return self._problem.solution(self._problem.zero)

    def step(self) -> None:
        stage = self._stage
        if stage.status:
            return
        if stage.pilot and not stage.pilot.status:
            stage.pilot.step()
        else:
            with limited_to(self.system.model.threads):
                stage = self._stepped(self._after_pilot(stage.pilot) if stage.pilot else stage)
        steps = self.iterations + 1
        spent = steps >= self.options.maxiter and not stage.status
        self._stage = stage._replace(steps=steps, status="maxiter" if spent else stage.status)

    def progress(self) -> Progress:
        stage, problem = self._stage, self._problem
        x = stage.state.at.x
        snapshot = _Snapshot(self._alpha(), stage.settling.distance, lambda: problem.solution(x))
        return Progress(self.iterations, snapshot)

    def result(self, early: Status = "unfinished") -> Result:
        stage, problem, options = self._stage, self._problem, self.options
        model, status = self.system.model, stage.status or early
        operator_norm, eta = options.norm or problem.norm, options.eta or 0.0
        if options.eta_rel:
            plain = operator_norm if model.is_plain else model.plain_norm(self.system.data)
            eta = options.eta_rel * plain
        x = problem.solution(stage.state.at.x)
        misfit = inspect(self.system, self.system.residual(x))
        result = Result(
            x=x,
            alpha=self._alpha(),
            x_error_bound=stage.settling.distance,
            converged=is_converged(status),
            status=status,
            guaranteed=False,
            at_limit=self._at_limit(),
            iterations=self.iterations,
            noise=self._noise(),
            residual=misfit.norm and misfit.norm / (self.system.measured_norm or math.nan),
            norm=operator_norm,
            eta=eta * model.weight_norm,
            rule=stage.chosen.rule if stage.chosen else options.rule,
        )
        self._doubts.adjoint(self._mismatch)
        self._doubts.convergence(options, result)
        # An α that the user has set too high leaves a pattern too, and so does an unfinished run.
        # An α chosen without the bounds leaves a faint one.
        faint = 2 * math.sqrt(model.rows) * (result.noise or 0) if stage.chosen else 0
        judged = result.converged and isinstance(options.rule, Auto) and misfit.norm > faint
        if misfit.message and judged:
            hint = " Check too that the bounds hold the true x." if problem.objective.box else ""
            self._doubts.once("misfit", misfit.message + hint, FitWarning)
        return result

    def _after_pilot(self, pilot: Run) -> _Stage:
        chosen = replace(pilot.result(), x=None, path=None)
        return _Stage(self._first_state(chosen.alpha), chosen=chosen)

    def _first_state(self, alpha: float) -> State:
        problem = self._problem
        return self._iteration.start(problem.objective, problem.zero, alpha / problem.alpha_unit)

    def _stepped(self, stage: _Stage) -> _Stage:
        state, rule = self._iteration.step(self._problem.objective, stage.state), self.options.rule
        if self._evidence and isinstance(rule, Auto) and state.sweeps > stage.state.sweeps:
            wanted = self._evidence.alpha(norm(state.at.data), _variation(state))
            # Each change jolts x, and so the next reading. A slack that grows ends that in time.
            if abs(math.log(wanted / state.alpha)) > self._slack * max(1, state.sweeps / 100):
                # Going half way keeps α from running ahead of the x that it is read from.
                state = state._replace(alpha=self._limited(math.sqrt(state.alpha * wanted)))
        stage = stage._replace(state=state)
        if stage.settling.is_due(state):
            coverage = self._problem.objective.A.response.coverage
            settling = stage.settling.marked(state, self._problem.size(state.at.x), coverage)
            stage = stage._replace(settling=settling)
            if settling.distance <= self.options.rtol and settling.drift <= self._slack:
                stage = self._settled(stage)
        return stage

    def _settled(self, stage: _Stage) -> _Stage:
        """End the run, unless the discrepancy principle wants another α."""
        state, rule = stage.state, self.options.rule
        if isinstance(rule, Discrepancy):
            delta = rule.delta / self._problem.y_unit
            search = stage.search.tried(state.alpha, norm(state.at.data), delta)
            alpha = self._limited(search.proposal())
            # The first proposal rests on a guess at the slope, so it cannot end the search.
            change = abs(math.log(alpha / state.alpha))
            if change > (self._slack if stage.search.trials else 0):
                return _Stage(state.restarted(alpha), search=search)
        return stage._replace(status="converged")

    def _limited(self, alpha: float) -> float:
        return min(max(alpha, self._limits[0]), self._limits[1])

    def _alpha(self) -> float:
        stage, rule = self._stage, self.options.rule
        if stage.pilot:
            return stage.pilot.progress().alpha
        return rule.alpha if rule.is_fixed else stage.state.alpha * self._problem.alpha_unit

    def _noise(self) -> float | None:
        state, chosen = self._stage.state, self._stage.chosen
        if not (self._evidence and isinstance(self.options.rule, Auto)):
            return chosen.noise if chosen else None
        sizes = norm(state.at.data), _variation(state), state.alpha
        return self._evidence.noise(*sizes) * self._problem.y_unit

    def _at_limit(self) -> Literal["lower", "upper"] | None:
        stage, (low, high) = self._stage, self._limits
        if stage.chosen or stage.pilot or self.options.rule.is_fixed:
            return stage.chosen.at_limit if stage.chosen else None
        return (
            "lower" if stage.state.alpha <= low else "upper" if stage.state.alpha >= high else None
        )


def _variation(state: State) -> float:
    return float(np.sum(lengths(state.at.penalised)))
