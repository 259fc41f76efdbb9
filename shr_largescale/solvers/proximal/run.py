"""A run of one of the iterations, from the user's system to a result.

`ScaledProblem` gives the objective, an `Iteration` moves x toward its minimiser, and `Steering`
moves α on the way.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.threads import limited_to
from ...exceptions import FitWarning
from ...inputs.options import Options
from ...inputs.system import System
from ...krylov.adjoint import relative_mismatch
from ...krylov.bidiagonal import ADJOINT_NOISE, Bidiagonalisation
from ...remedies import Message
from ...results.progress import Progress, Values
from ...results.result import Result, Status
from ...rules import Auto, Discrepancy, Fixed
from ...terms import Huber
from ...terms.base import Array
from ..diagnostics import Diagnostics, allowing_for_adjoint, is_converged
from ..residual import ResidualCheck, check_residual
from ..run import Run
from .active_set import ActiveSet, most_bytes
from .admm import ADMM
from .alpha import alpha_per_beta
from .bounded_alpha import for_bounds
from .objective import Iteration, Objective, Point
from .primal_dual import rough_solution
from .scaling import ScaledProblem, has_gram
from .steering import Stage, Steering

Start = Callable[[Objective, Point, float | None], Iteration]
"""Returns the first state of an iteration, from x and α. It chooses an α that is None."""


def first_steps(system: System, options: Options) -> Bidiagonalisation | None:
    """Test the adjoint and gauge ‖A‖. Return None if x = x0 is the answer for every α."""
    if not isinstance(options.rule, Auto | Fixed | Discrepancy):
        raise ValueError(
            f"rule={options.rule!r} needs a solution that is linear in y, and so a quadratic "
            'penalty, no bounds and likelihood="gaussian". Use "auto", rules.Fixed(alpha) or '
            "rules.Discrepancy(delta)."
        )
    model = system.model
    process = Bidiagonalisation(model, system.data)
    if not has_gram(system):  # The beams, which have one, have exact adjoints.
        process.advance_to(2)
    if process.is_trivial:  # A*y is zero, so only the bounds can move x from x0.
        x0 = np.zeros(model.shape[1]) if system.x0 is None else system.x0
        if not (system.bounds and system.bounds.value(x0)):
            return None
        process = Bidiagonalisation(model, model.random_data(np.random.default_rng(0), system.data))
        process.advance_to(2)
    return process


class ProximalRun(Run):
    """A solve by the iteration that ``start`` begins.

    ``process`` is from `first_steps`. ``pilot`` is a run that is to choose α first. Without one,
    "auto" goes by `AutomaticAlpha`. With Huber's misfit, α may then be chosen anew by the run that
    ``late_pilot`` starts, for the data without the outliers that have been found.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        process: Bidiagonalisation,
        start: Start,
        pilot: Run | None = None,
        late_pilot: Callable[[System], Run] | None = None,
    ) -> None:
        self.system = system
        self.options = options
        self._process = process
        self._start = start
        self._late_pilot = late_pilot
        self._diagnostics = Diagnostics(system)
        options.require_reachable(system.model.eps)

        with limited_to(system.model.threads):
            self._problem = problem = ScaledProblem(system, process)
            constant = None
            if not (problem.objective.gram and options.rule.is_fixed):
                constant = problem.objective.best_constant(problem.zero)
            state = self._first_state(constant)
        self._mismatch = relative_mismatch(process, problem.norm) if problem.norm else 0.0
        self._eta = self._weighted_eta()

        misfit = problem.objective.misfit
        if isinstance(misfit, Huber):
            misfit = Huber.for_start(state.at.residual)
        first = Stage(state, misfit, pilot=pilot)
        self._steering = Steering(system, options, problem, first, constant, self._limiting_eta())
        if not options.rule.is_fixed:
            state = state.with_alpha(self._steering.limits.clipped(state.alpha))
        self._stage = first._replace(state=state)

    @property
    def iterations(self) -> int:
        return self._stage.steps

    @property
    def status(self) -> Status | None:
        return self._stage.status

    @property
    def most_memory(self) -> float:
        if isinstance(self._stage.state, ActiveSet):
            return most_bytes(self.system)
        at = self._stage.state.at
        one_state = 24 * at.x.nbytes + 12 * at.penalised.nbytes + 10 * at.residual.nbytes
        # Cross-validation keeps its best state beside the present one.
        return 2 * one_state if self._steering.validates else one_state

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
                if stage.pilot:
                    stage = self._after_pilot(stage.pilot)
                stage = self._stepped(stage)
        stage = stage._replace(steps=self.iterations + 1)
        if stage.steps >= self.options.maxiter and not stage.status:
            stage = stage._replace(status="maxiter")
        self._stage = stage

    def progress(self) -> Progress:
        x = self._estimate()
        solution = self._problem.solution
        values = Values(self._alpha(), None, self._stage.stopping.distance, lambda: solution(x))
        return Progress(self.iterations, values)

    def result(self, early: Status = "unfinished") -> Result:
        stage = self._stage
        options = self.options
        status = stage.status or early
        x = self._problem.solution(self._estimate())
        check = check_residual(
            self.system, self.system.residual(x), signal_found=self._steering.has_signal(stage)
        )
        result = Result(
            x=x,
            alpha=self._alpha(),
            x_error_bound=stage.stopping.distance,
            converged=is_converged(status),
            status=status,
            guaranteed=False,
            at_limit=self._steering.at_limit(stage),
            iterations=self.iterations,
            noise=self._steering.noise(stage),
            residual=check.norm and check.norm / (self.system.measured_norm or math.nan),
            norm=options.norm or self._problem.norm,
            eta=self._eta,
            rule=stage.chosen.rule if stage.chosen else options.rule,
            method=self.system.method,
        )
        if self._mismatch > ADJOINT_NOISE:
            result = allowing_for_adjoint(options, result, self._displacement())
        self._diagnostics.adjoint(self._mismatch)
        if not stage.chosen:  # A pilot has given these warnings already.
            self._diagnostics.norm(options, self._problem.A_unit)
            self._diagnostics.eta(options, result)
        self._diagnostics.convergence(options, result)
        self._warn_of_misfit(result, check)
        if self.system.misfit.is_quadratic:
            self._diagnostics.correlated_noise(options, result)
        return result

    def state(self) -> tuple[Objective, Point, float]:
        """Return the objective, x and α, in the units of the run."""
        state = self._stage.state
        at = state.at._replace(residual=state.residual)
        return self._objective(self._stage), at, state.alpha

    def scaled(self, system: System, changed_much: bool = False) -> ScaledProblem:
        """Return a similar system in our units. If it ``changed_much``, its symbol is measured."""
        return ScaledProblem(system, self._process, self._problem, changed_much)

    def revise(self, system: System, options: Options, changed_much: bool) -> None:
        """Go on from the present x, for a similar system and another η."""
        stage = self._stage
        system.method = self.system.method
        with limited_to(system.model.threads):
            self._problem = self.scaled(system, changed_much)
            objective = self._problem.objective
            state = stage.state.restarted(objective.point(stage.state.at.x))
        self.system = system
        self.options = options
        self._eta = self._weighted_eta()
        self._steering.revise(system, self._problem, state.at, self._limiting_eta())
        misfit = stage.misfit if isinstance(stage.misfit, Huber) else objective.misfit
        self._stage = Stage(state, misfit, steps=stage.steps)

    def _first_state(self, constant: Point | None) -> Iteration:
        objective = self._problem.objective
        rule = self.options.rule
        alpha = rule.alpha / self._problem.alpha_unit if rule.is_fixed else None
        if constant is None or objective.gram:
            return self._start(objective, rough_solution(objective, self._problem.zero), alpha)
        return self._start(objective, constant, alpha)

    def _weighted_eta(self) -> float:
        """Return the bound on the error of WA, which the result reports."""
        options = self.options
        model = self.system.model
        eta = options.eta or 0.0
        if options.eta_rel:
            known_norm = model.is_plain and options.norm
            eta = options.eta_rel * (known_norm or model.plain_norm(self.system.data))
        return eta * model.weight_norm

    def _limiting_eta(self) -> float:
        """Return the typical error of WA in the objective's units, or 0 if it sets no limit."""
        rule = self.options.rule
        if not (self._eta and isinstance(rule, Auto) and rule.gamma is None):
            return 0.0
        typical_weight, _ = self.system.model.effective_weights(self._process.basis[0].vector)
        return self._eta * typical_weight / self._problem.A_unit

    def _objective(self, stage: Stage) -> Objective:
        objective = self._problem.objective
        if stage.misfit is objective.misfit:
            return objective
        return replace(objective, misfit=stage.misfit)

    def _after_pilot(self, pilot: Run) -> Stage:
        """Return the first stage of the iteration proper, at the α that the pilot chose."""
        objective = self._problem.objective
        chosen = replace(pilot.result(), x=None, path=None)
        at = self._stage.state.at
        unit = self._problem.alpha_unit
        least = 0.0
        if objective.box:
            least = min(
                self._steering.eta_limit.for_worst_case(objective, at), self._steering.limits.high
            )
        alpha = max(chosen.alpha / unit, least)
        if self._late_pilot:
            alpha = alpha or self._steering.limits.low  # A pilot gives 0 where any α will do.
            # With fresh steps, x would creep so slowly that it would seem to have converged.
            return self._stage.restarted_with(alpha)._replace(pilot=None, chosen=chosen)
        state = self._start(objective, at, alpha)
        if isinstance(state, ActiveSet) and self.options.rule.needs_fit and chosen.alpha:
            solved = state.stepped(objective)
            chosen = for_bounds(chosen, lambda alpha: solved.solved_at(objective, alpha / unit))
            state = solved.with_alpha(max(chosen.alpha / unit, least))
        return Stage(state, self._stage.misfit, chosen=chosen)

    def _stepped(self, stage: Stage) -> Stage:
        sweeps = stage.state.sweeps
        stage = stage._replace(state=stage.state.stepped(self._objective(stage)))
        if stage.state.sweeps > sweeps:
            stage = self._steering.after_sweep(stage)
        if not stage.stopping.is_due(stage.state):
            return stage
        stopping = stage.stopping.updated(stage.state, self._problem)
        stage = stage._replace(stopping=stopping)
        if self._steering.holds_still(stage):
            if self._late_pilot and not stage.chosen:
                return stage._replace(pilot=self._late_pilot(self._without_outliers(stage)))
            return self._steering.after_convergence(stage)
        if isinstance(stage.state, ActiveSet) and stopping.distance < math.inf:
            return stage._replace(status="precision")  # The solve is exact but for rounding.
        return stage

    def _without_outliers(self, stage: Stage) -> System:
        """Return the least-squares problem in which the fit stands in for each outlier."""
        assert isinstance(stage.misfit, Huber)
        residual = stage.state.at.residual
        y = self._problem.objective.y + np.where(stage.misfit.is_outlier(residual), residual, 0)
        return self.system.for_least_squares(y, self._problem.y_unit)

    def _estimate(self) -> Array:
        """Return the best estimate of the unknown. Under ‖x‖₁ that is z, whose zeros are exact."""
        state = self._stage.state
        if self._problem.objective.penalty.is_pointwise:
            assert isinstance(state, ADMM)
            assert state.splits.penalty
            return state.splits.penalty.z[0]
        return state.at.x

    def _displacement(self) -> float:
        """Return about how far a wrong adjoint has moved x from the minimiser, over ‖x‖.

        An error E of the adjoint adds Er to the gradient. Where A is weak, only the curvature of
        the penalty holds x against that.
        """
        objective, at, alpha = self.state()
        curvature = alpha / alpha_per_beta(objective, at) * objective.preconditioner.L.typical
        error = self._process.mismatch / self._problem.A_unit
        residual = math.sqrt(self._steering.energy(self._stage))
        return error * residual / curvature / self._problem.size(at.x)

    def _alpha(self) -> float:
        """Return α in the user's units."""
        if self._stage.pilot:
            return self._stage.pilot.progress().alpha
        if self.options.rule.is_fixed:
            return self.options.rule.alpha
        return self._stage.state.alpha * self._problem.alpha_unit

    def _warn_of_misfit(self, result: Result, check: ResidualCheck) -> None:
        """Warn of a pattern in the residual, unless something other than the model explains it."""
        # An α that the user or η has set high leaves a pattern too, and so does an unfinished run.
        is_free = self.options.rule.needs_fit and result.at_limit != "lower"
        if not (check.message and result.converged and is_free):
            return
        # An α that a pilot chose without the bounds leaves a faint one.
        noise = math.sqrt(self.system.model.rows) * (result.noise or 0)
        if self._stage.chosen and check.norm <= 2 * noise:
            return
        hint = " Check too that the bounds hold the true x." if self._problem.objective.box else ""
        self._diagnostics.once("misfit", Message(check.message, hint), FitWarning)
