"""A run of one of the iterations, with α found on the way.

After each sweep, "auto" moves α toward the value that suits the present x, and Huber's threshold
follows the residual in the same way. The run ends once they and x all hold still. A rule that has
to compare solutions then restarts the iteration from that x, with another α.
"""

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
from ...krylov.bidiagonal import ADJOINT_NOISE, Bidiagonalisation
from ...remedies import Message
from ...results.progress import Progress, Values
from ...results.result import Result, Status
from ...rules import Auto, Discrepancy, Fixed
from ...terms import Huber, Misfit
from ...terms.base import Array
from ..diagnostics import Diagnostics, allowing_for_adjoint, is_converged
from ..residual import ResidualCheck, check_residual
from ..run import Run
from .active_set import ActiveSet, most_bytes
from .admm import ADMM
from .alpha import AutomaticAlpha, alpha_per_beta
from .bounded_alpha import for_bounds
from .eta_limit import EtaLimit
from .limits import Limits
from .newton import ProximalNewton
from .objective import Iteration, Objective, Point, norm
from .scaling import ScaledProblem
from .searches import CrossValidation, Secant
from .stopping import StoppingTest

# Exact data would drive α to zero, where the iteration is slowest. So α is not lowered for a
# residual below this times rtol, as a share of the best constant's.
_LEAST_RESIDUAL = 0.2
# Cross-validation compares residuals, so x must be right to this share of the residual.
_COMPARABLE = 0.1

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
    process.advance_to(2)
    if process.is_trivial:  # A*y is zero, so only the bounds can move x from x0.
        x0 = np.zeros(model.shape[1]) if system.x0 is None else system.x0
        if not (system.bounds and system.bounds.value(x0)):
            return None
        process = Bidiagonalisation(model, model.random_data(np.random.default_rng(0), system.data))
        process.advance_to(2)
    return process


class _Stage(NamedTuple):
    """Where a run stands. It is replaced whole, so an interruption cannot leave half of it."""

    state: Iteration
    misfit: Misfit
    """The misfit, with its threshold as now estimated if it has one."""
    stopping: StoppingTest = StoppingTest()
    secant: Secant = Secant()
    validation: CrossValidation = CrossValidation()
    steps: int = 0
    status: Status | None = None
    pilot: Run | None = None
    chosen: Result | None = None
    """What the pilot found, once it has ended."""

    def restarted_with(self, alpha: float) -> _Stage:
        """Return the stage that goes on from the present x toward the minimiser for another α."""
        state = self.state.restarted(self.state.at).with_alpha(alpha)
        return self._replace(state=state, stopping=StoppingTest())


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
        # A change of log α below this is not worth making, and would keep x from converging.
        self._slack = math.log1p(options.alpha_rtol) / 4

        with limited_to(system.model.threads):
            self._problem = problem = ScaledProblem(system, process)
            constant = problem.objective.best_constant(problem.zero)
            state = self._first_state(constant)
        self._mismatch = relative_mismatch(process, problem.norm) if problem.norm else 0.0
        self._read_eta()
        self._limits = Limits.of(options, problem.alpha_unit, state.alpha)
        if not options.rule.is_fixed:
            state = state.with_alpha(self._limits.clipped(state.alpha))

        misfit = problem.objective.misfit
        if isinstance(misfit, Huber):
            misfit = Huber.for_start(constant.residual)
        self._least_energy = 1e-60
        if not self._limits.is_low_given:
            first_energy = misfit.noise_energy(constant.residual)
            self._least_energy += (_LEAST_RESIDUAL * options.rtol) ** 2 * first_energy
        self._automatic = None
        if isinstance(options.rule, Auto) and not pilot:
            self._automatic = self._automatic_alpha(state.at)
        self._stage = _Stage(state, misfit, pilot=pilot)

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
        may_validate = self._automatic and self._automatic.invites_validation
        return 2 * one_state if may_validate else one_state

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
            self.system, self.system.residual(x), signal_found=self._has_signal()
        )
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
        old_symbols = self._problem.objective.preconditioner.A
        system.method = self.system.method
        with limited_to(system.model.threads):
            self._problem = self.scaled(system, changed_much)
            objective = self._problem.objective
            state = stage.state.restarted(objective.point(stage.state.at.x))
        self.system = system
        self.options = options
        self._read_eta()
        if self._automatic and objective.preconditioner.A is not old_symbols:
            self._automatic = self._automatic_alpha(state.at)
        misfit = stage.misfit if isinstance(stage.misfit, Huber) else objective.misfit
        self._stage = _Stage(state, misfit, steps=stage.steps)

    def _first_state(self, constant: Point) -> Iteration:
        objective = self._problem.objective
        rule = self.options.rule
        alpha = rule.alpha / self._problem.alpha_unit if rule.is_fixed else None
        state = self._start(objective, constant, alpha)
        # A rough inverse would spread each outlier all over x.
        if isinstance(state, ADMM | ProximalNewton) and not isinstance(objective.misfit, Huber):
            rough = self._problem.rough_solution()
            if rough is not None:
                return state.moved_to(objective.best_multiple(rough))
        return state

    def _automatic_alpha(self, at: Point) -> AutomaticAlpha:
        problem = self._problem
        return AutomaticAlpha(problem.objective, at, self.system.model.rows, problem.noise)

    def _read_eta(self) -> None:
        """Set the η that the result reports, which is that of WA, and the limit that it sets."""
        options = self.options
        model = self.system.model
        eta = options.eta or 0.0
        if options.eta_rel:
            known_norm = model.is_plain and options.norm
            eta = options.eta_rel * (known_norm or model.plain_norm(self.system.data))
        self._eta = eta * model.weight_norm
        self._eta_limit = EtaLimit()
        if eta and isinstance(options.rule, Auto) and options.rule.gamma is None:
            typical_weight, _ = model.effective_weights(self._process.basis[0].vector)
            scaled_eta = self._eta * typical_weight / self._problem.A_unit
            self._eta_limit = EtaLimit.of(self._problem.objective, scaled_eta, model.rows)

    def _objective(self, stage: _Stage) -> Objective:
        objective = self._problem.objective
        if stage.misfit is objective.misfit:
            return objective
        return replace(objective, misfit=stage.misfit)

    def _after_pilot(self, pilot: Run) -> _Stage:
        """Return the first stage of the iteration proper, at the α that the pilot chose."""
        objective = self._problem.objective
        chosen = replace(pilot.result(), x=None, path=None)
        at = self._stage.state.at
        unit = self._problem.alpha_unit
        least = 0.0
        if objective.box:
            least = min(self._eta_limit.for_worst_case(objective, at), self._limits.high)
        state = self._start(objective, at, max(chosen.alpha / unit, least))
        if isinstance(state, ActiveSet) and self.options.rule.needs_fit:
            solved = state.stepped(objective)
            chosen = for_bounds(chosen, lambda alpha: solved.solved_at(objective, alpha / unit))
            state = solved.with_alpha(max(chosen.alpha / unit, least))
        return _Stage(state, self._stage.misfit, chosen=chosen)

    def _stepped(self, stage: _Stage) -> _Stage:
        sweeps = stage.state.sweeps
        stage = stage._replace(state=stage.state.stepped(self._objective(stage)))
        if stage.state.sweeps > sweeps:
            stage = self._with_new_threshold(stage)
            stage = self._with_new_alpha(stage)
        if not stage.stopping.is_due(stage.state):
            return stage
        stopping = stage.stopping.updated(stage.state, self._problem)
        stage = stage._replace(stopping=stopping)
        if stopping.distance <= self._tolerance(stage) and stopping.drift <= self._slack:
            return self._converged(stage)
        if isinstance(stage.state, ActiveSet) and stopping.distance < math.inf:
            return stage._replace(status="precision")  # The solve is exact but for rounding.
        return stage

    def _with_new_threshold(self, stage: _Stage) -> _Stage:
        if not isinstance(stage.misfit, Huber):
            return stage
        rows = max(self.system.model.rows, 1)
        misfit = Huber.for_noise(math.sqrt(self._energy(stage) / rows))
        # The noise is read from entries that the threshold has clipped, so it changes by less than
        # the threshold needs to.
        if not self._is_worth_changing(stage, (misfit.threshold / stage.misfit.threshold) ** 2):
            return stage
        return stage._replace(misfit=misfit, stopping=StoppingTest())

    def _with_new_alpha(self, stage: _Stage) -> _Stage:
        if not self._automatic or stage.chosen or stage.validation.best:
            return stage
        state = stage.state
        wanted = self._automatic.alpha(_splitting(state), self._energy(stage))
        wanted = self._raised(wanted, stage)
        if not self._is_worth_changing(stage, wanted / state.alpha):
            return stage
        # Going half way keeps α from running ahead of x.
        alpha = self._limits.clipped(math.sqrt(state.alpha * wanted))
        return stage._replace(state=state.with_alpha(alpha))

    def _raised(self, alpha: float, stage: _Stage) -> float:
        """Return ``alpha``, or the limit from η if that is higher."""
        residual = math.sqrt(self._energy(stage))
        state = _splitting(stage.state)
        return self._eta_limit.raised(alpha, self._problem.objective, state, residual)

    def _is_worth_changing(self, stage: _Stage, factor: float) -> bool:
        """Each change moves x, and with it the next estimate. A tolerance that grows ends that."""
        return abs(math.log(factor)) > self._slack * max(1, stage.state.sweeps / 100)

    def _energy(self, stage: _Stage) -> float:
        """Return the sum of the squares of the noise in the residual, or its least value."""
        return max(stage.misfit.noise_energy(stage.state.residual), self._least_energy)

    def _tolerance(self, stage: _Stage) -> float:
        """Return ``rtol``, or less if cross-validation is to read this solution's residual."""
        if not (self._automatic and self._automatic.invites_validation):
            return self.options.rtol
        share = math.sqrt(self._energy(stage)) / self._problem.size(stage.state.at.x)
        return min(self.options.rtol, max(_COMPARABLE * share, 16 * self.system.model.eps))

    def _converged(self, stage: _Stage) -> _Stage:
        """End the run, unless the rule wants to try another α."""
        if isinstance(self.options.rule, Discrepancy):
            return self._toward_discrepancy(stage, self.options.rule.delta)
        if self._automatic and self._automatic.invites_validation:
            return self._validated(stage, self._automatic)
        if self._late_pilot and not stage.chosen:
            return stage._replace(pilot=self._late_pilot(self._without_outliers(stage)))
        return stage._replace(status="converged")

    def _without_outliers(self, stage: _Stage) -> System:
        """Return the least-squares problem in which the fit stands in for each outlier."""
        assert isinstance(stage.misfit, Huber)
        residual = stage.state.at.residual
        y = self._problem.objective.y + np.where(stage.misfit.is_outlier(residual), residual, 0)
        return self.system.for_least_squares(y, self._problem.y_unit)

    def _toward_discrepancy(self, stage: _Stage, delta: float) -> _Stage:
        state = stage.state
        residual = norm(state.at.residual)
        secant = stage.secant.tried(state.alpha, residual, delta / self._problem.y_unit)
        alpha = self._limits.clipped(secant.proposal())
        # The first proposal rests on a guess at the slope, so it cannot end the search.
        slack = self._slack if stage.secant.trials else 0
        if abs(math.log(alpha / state.alpha)) <= slack:
            return stage._replace(status="converged")
        return stage.restarted_with(alpha)._replace(secant=secant)

    def _validated(self, stage: _Stage, automatic: AutomaticAlpha) -> _Stage:
        """Lower α for as long as cross-validation gains by it."""
        state = _splitting(stage.state)
        rows = self.system.model.rows
        freedom = automatic.freedom(state)
        if freedom is None or stage.validation.has_given_up:
            return stage._replace(status="converged")
        energy = self._energy(stage)
        validation = stage.validation.tried(state, energy, freedom, rows)
        assert validation.best
        if validation.best is not state:
            return stage._replace(state=validation.best, status="converged")

        validation = validation._replace(has_given_up=automatic.cannot_tell_noise(freedom))
        stage = stage._replace(validation=validation)
        alpha = self._limits.clipped(self._raised(validation.proposal(), stage))
        if math.log(state.alpha / alpha) <= self._slack or energy <= self._least_energy:
            return stage._replace(status="converged")
        return stage.restarted_with(alpha)

    def _estimate(self) -> Array:
        """Return the best estimate of the unknown. Under ‖x‖₁ that is z, whose zeros are exact."""
        state = self._stage.state
        if self._problem.objective.penalty.is_pointwise:
            split = _splitting(state).splits.penalty
            assert split
            return split.z[0]
        return state.at.x

    def _displacement(self) -> float:
        """Return about how far a wrong adjoint has moved x from the minimiser, over ‖x‖.

        An error E of the adjoint adds Er to the gradient. Where A is weak, only the curvature of
        the penalty holds x against that.
        """
        objective, at, alpha = self.state()
        curvature = alpha / alpha_per_beta(objective, at) * objective.preconditioner.L.typical
        error = self._process.mismatch / self._problem.A_unit
        return error * math.sqrt(self._energy(self._stage)) / curvature / self._problem.size(at.x)

    def _has_signal(self) -> bool:
        """Whether anything stands out from the noise, under a penalty that may remove all of x.

        With a well-conditioned A, an x that is not sparse at all looks just like noise.
        """
        stage = self._stage
        if not (self._automatic and self._automatic.invites_validation):
            return True
        preconditioner = self._problem.objective.preconditioner
        shrinkage = stage.state.alpha / (2 * preconditioner.A.typical)
        return bool(np.abs(stage.state.at.penalised).max() > shrinkage)

    def _alpha(self) -> float:
        """Return α in the user's units."""
        if self._stage.pilot:
            return self._stage.pilot.progress().alpha
        if self.options.rule.is_fixed:
            return self.options.rule.alpha
        return self._stage.state.alpha * self._problem.alpha_unit

    def _noise(self) -> float | None:
        stage = self._stage
        if stage.chosen:
            return stage.chosen.noise
        if not self._automatic or stage.validation.has_given_up:
            return None
        energy = stage.misfit.noise_energy(stage.state.residual)
        return self._automatic.noise(_splitting(stage.state), energy) * self._problem.y_unit

    def _at_limit(self) -> Literal["lower", "upper"] | None:
        stage = self._stage
        if stage.pilot or self.options.rule.is_fixed:
            return None
        if stage.chosen and math.isclose(self._alpha(), stage.chosen.alpha):
            return stage.chosen.at_limit
        if limit := self._limits.reached(stage.state.alpha):
            return limit
        if stage.chosen:  # Only η can have raised the pilot's α.
            return "lower"
        if not self._automatic:
            return None
        state = _splitting(stage.state)
        energy = self._energy(stage)
        if energy <= self._least_energy or stage.validation.has_given_up:
            return "lower"
        wanted = self._automatic.alpha(state, energy)
        if stage.validation.best:
            wanted = state.alpha * math.exp(-self._slack)
        is_raised = self._raised(wanted, stage) > wanted
        return "lower" if is_raised else None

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


def _splitting(state: Iteration) -> ADMM:
    """Return the ADMM state of an iteration for an objective that is not quadratic."""
    if isinstance(state, ProximalNewton):
        return state.inner
    assert isinstance(state, ADMM)
    return state
