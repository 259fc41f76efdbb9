"""A run of one of the iterations, with α found on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ...arrays.threads import limited_to
from ...exceptions import FitWarning
from ...inputs.options import Options
from ...inputs.system import System
from ...krylov.adjoint import relative_mismatch
from ...krylov.bidiagonal import Bidiagonalisation
from ...results.progress import Progress, Values
from ...results.result import Result, Status
from ...rules import Auto, Discrepancy, Fixed
from ..diagnostics import Diagnostics, is_converged
from ..residual import check_residual
from ..run import Run
from .admm import ADMM
from .alpha import Evidence, Secant, alpha_per_beta, least_beta
from .newton import ProximalNewton
from .objective import Iteration, Objective, Point, norm
from .scaling import ScaledProblem
from .stopping import StoppingTest

# Unless the user sets limits, α stays within this factor of its first value.
_REACH = 1e7
# Exact data would drive α to zero, where the iteration is slowest. So α is not lowered for a
# residual below this times rtol, as a share of the best constant's.
_LEAST_RESIDUAL = 0.2

Start = Callable[[Objective, Point, float | None], Iteration]


def first_steps(system: System, options: Options) -> Bidiagonalisation | None:
    """Test the adjoint and gauge ‖A‖. Return None if x = x0 is the answer for every α."""
    if not isinstance(options.rule, Auto | Fixed | Discrepancy):
        raise ValueError(
            f"rule={options.rule!r} needs a solution that is linear in y, and total variation, "
            'bounds and likelihood="poisson" do not give one. Use '
            ' "auto", rules.Fixed(alpha) or rules.Discrepancy(delta).'
        )
    model = system.model
    process = Bidiagonalisation(model, system.data)
    process.advance_to(2)
    if process.is_trivial:  # A*y is zero
        x0 = np.zeros(model.shape[1]) if system.x0 is None else system.x0
        if not (system.bounds and system.bounds.value(x0)):
            return None
        process = Bidiagonalisation(model, model.random_data(np.random.default_rng(0), system.data))
        process.advance_to(2)
    return process


class _Stage(NamedTuple):
    """Where a run stands. It is replaced whole, so an interruption cannot leave half of it."""

    state: Iteration
    stopping: StoppingTest = StoppingTest()
    search: Secant = Secant()
    steps: int = 0
    status: Status | None = None
    pilot: Run | None = None
    chosen: Result | None = None
    """What the pilot found, once it has ended."""


class ProximalRun(Run):
    """``pilot`` is a run that is to choose α first. Without one, "auto" goes by the evidence."""

    def __init__(
        self,
        system: System,
        options: Options,
        process: Bidiagonalisation,
        start: Start,
        pilot: Run | None = None,
    ) -> None:
        self.system, self.options, self._diagnostics = system, options, Diagnostics(system)
        model, rule = system.model, options.rule
        options.require_reachable(model.eps)
        with limited_to(model.threads):
            self._problem = problem = ScaledProblem(system, process)
        objective, unit = problem.objective, problem.alpha_unit
        self._mismatch = relative_mismatch(process, problem.norm) if problem.norm else 0.0
        self._process = process
        self._read_eta()
        # A change of log α below this is not worth making, and would keep x from converging.
        self._slack = math.log1p(options.alpha_rtol) / 4
        self._start, constant = start, objective.best_constant(problem.zero)
        state = start(objective, constant, rule.alpha / unit if rule.is_fixed else None)
        if system.hints.start and isinstance(state, ADMM | ProximalNewton) and system.x0 is None:
            state = state.moved_to(
                objective.best_multiple(system.hints.start().reshape(model.x_shape))
            )

        low, high = (rule.limit or 0) / unit, (options.alpha_max or math.inf) / unit
        self._evidence, self._least_misfit = None, 1e-60
        if isinstance(rule, Auto):
            low, high = (end / unit for end in rule.narrowed(low * unit, high * unit))
            self._evidence = None if pilot else Evidence(objective, model.rows, problem.noise)
            if not low:
                first = objective.misfit.value(constant.residual)
                self._least_misfit += (_LEAST_RESIDUAL * options.rtol) ** 2 * first
        self._low = low or min(state.alpha / _REACH, high)
        self._high = high if high < math.inf else max(state.alpha * _REACH, low)
        self._stage = _Stage(
            state if rule.is_fixed else state.with_alpha(self._clipped(state.alpha)), pilot=pilot
        )

    @property
    def iterations(self) -> int:
        return self._stage.steps

    @property
    def status(self) -> Status | None:
        return self._stage.status

    @property
    def most_memory(self) -> float:
        at = self._stage.state.at
        return 24 * at.x.nbytes + 12 * at.penalised.nbytes + 10 * at.residual.nbytes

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
        x, solution = self._stage.state.at.x, self._problem.solution
        values = Values(self._alpha(), None, self._stage.stopping.distance, lambda: solution(x))
        return Progress(self.iterations, values)

    def result(self, early: Status = "unfinished") -> Result:
        stage, problem, options = self._stage, self._problem, self.options
        status, x = stage.status or early, problem.solution(stage.state.at.x)
        check = check_residual(self.system, self.system.residual(x))
        result = Result(
            x=x,
            alpha=self._alpha(),
            x_error_bound=stage.stopping.distance,
            converged=is_converged(status),
            status=status,
            guaranteed=False,
            at_limit=self._at_limit(),
            iterations=self.iterations,
            noise=self._noise(),
            residual=check.norm and check.norm / (self.system.measured_norm or math.nan),
            norm=options.norm or problem.norm,
            eta=self._eta,
            rule=stage.chosen.rule if stage.chosen else options.rule,
            method=self.system.method,
        )
        self._diagnostics.adjoint(self._mismatch)
        if not stage.chosen:
            self._diagnostics.norm(options, problem.A_unit)
            self._diagnostics.eta(options, result)
        self._diagnostics.convergence(options, result)
        # An α that the user or η has set high leaves a pattern too, and so does an unfinished run.
        # An α chosen without the bounds leaves a faint one.
        faint = 2 * math.sqrt(self.system.model.rows) * (result.noise or 0) if stage.chosen else 0
        free = options.rule.needs_fit and result.at_limit != "lower"
        if check.message and result.converged and free and check.norm > faint:
            hint = " Check too that the bounds hold the true x." if problem.objective.box else ""
            self._diagnostics.once("misfit", check.message + hint, FitWarning)
        return result

    def state(self) -> tuple[Objective, Point, float]:
        state = self._stage.state
        return self._problem.objective, state.at._replace(residual=state.residual), state.alpha

    def scaled(self, system: System, changed_much: bool = False) -> ScaledProblem:
        """Return a similar system in our units. If it ``changed_much``, its symbol is measured."""
        return ScaledProblem(system, self._process, self._problem, changed_much)

    def revise(self, system: System, options: Options, changed_much: bool) -> None:
        """Go on from the present x, for a similar system and another η."""
        system.method, stage, old = self.system.method, self._stage, self._problem.objective
        with limited_to(system.model.threads):
            self._problem = self.scaled(system, changed_much)
            objective = self._problem.objective
            state = stage.state.restarted(objective.point(stage.state.at.x))
        self.system, self.options = system, options
        self._read_eta()
        if self._evidence and objective.preconditioner.A is not old.preconditioner.A:
            self._evidence = Evidence(objective, system.model.rows, self._problem.noise)
        self._stage = _Stage(state, steps=stage.steps)

    def _read_eta(self) -> None:
        options, model, rule = self.options, self.system.model, self.options.rule
        self._eta, self._least_beta = options.eta or 0.0, 0.0
        if options.eta_rel:
            known = model.is_plain and options.norm
            self._eta = options.eta_rel * (known or model.plain_norm(self.system.data))
        self._eta *= model.weight_norm
        if self._eta and isinstance(rule, Auto) and rule.gamma is None:
            gain = model.effective_weights(self._process.basis[0].vector)[0] / self._problem.A_unit
            self._least_beta = least_beta(self._problem.objective, self._eta * gain)

    def _after_pilot(self, pilot: Run) -> _Stage:
        chosen, at = replace(pilot.result(), x=None, path=None), self._stage.state.at
        alpha = max(chosen.alpha / self._problem.alpha_unit, min(self._eta_limit(at), self._high))
        return _Stage(self._start(self._problem.objective, at, alpha), chosen=chosen)

    def _stepped(self, stage: _Stage) -> _Stage:
        objective = self._problem.objective
        state = stage.state.stepped(objective)
        if self._evidence and state.sweeps > stage.state.sweeps:
            misfit = max(objective.misfit.value(state.residual), self._least_misfit)
            wanted = max(self._evidence.alpha(state.at, misfit), self._eta_limit(state.at))
            # Each change of α moves x, and with it the next estimate. A tolerance that grows ends
            # that in time. Going half way keeps α from running ahead of x.
            if abs(math.log(wanted / state.alpha)) > self._slack * max(1, state.sweeps / 100):
                state = state.with_alpha(self._clipped(math.sqrt(state.alpha * wanted)))
        stage = stage._replace(state=state)
        if stage.stopping.is_due(state):
            stage = stage._replace(
                stopping=(stopping := stage.stopping.updated(state, self._problem))
            )
            if stopping.distance <= self.options.rtol and stopping.drift <= self._slack:
                stage = self._converged(stage)
        return stage

    def _converged(self, stage: _Stage) -> _Stage:
        """End the run, unless the discrepancy principle wants another α."""
        state, rule = stage.state, self.options.rule
        if isinstance(rule, Discrepancy):
            delta = rule.delta / self._problem.y_unit
            search = stage.search.tried(state.alpha, norm(state.at.residual), delta)
            alpha = self._clipped(search.proposal())
            # The first proposal rests on a guess at the slope, so it cannot end the search.
            if abs(math.log(alpha / state.alpha)) > (self._slack if stage.search.trials else 0):
                return _Stage(state.restarted(state.at).with_alpha(alpha), search=search)
        return stage._replace(status="converged")

    def _eta_limit(self, at: Point) -> float:
        return self._least_beta and self._least_beta * alpha_per_beta(self._problem.objective, at)

    def _clipped(self, alpha: float) -> float:
        return min(max(alpha, self._low), self._high)

    def _alpha(self) -> float:
        stage, rule = self._stage, self.options.rule
        if stage.pilot:
            return stage.pilot.progress().alpha
        return rule.alpha if rule.is_fixed else stage.state.alpha * self._problem.alpha_unit

    def _noise(self) -> float | None:
        state, chosen = self._stage.state, self._stage.chosen
        if self._evidence:
            return self._evidence.noise(state) * self._problem.y_unit
        return chosen.noise if chosen else None

    def _at_limit(self) -> Literal["lower", "upper"] | None:
        stage, state = self._stage, self._stage.state
        if stage.pilot or self.options.rule.is_fixed:
            return None
        if stage.chosen and math.isclose(self._alpha(), stage.chosen.alpha):
            return stage.chosen.at_limit
        if state.alpha >= self._high:
            return "upper"
        wanted = state.alpha
        if self._evidence:
            misfit = self._problem.objective.misfit.value(state.residual)
            wanted = self._evidence.alpha(state.at, misfit) if misfit > self._least_misfit else 0
        return "lower" if state.alpha <= self._low or wanted <= self._eta_limit(state.at) else None
