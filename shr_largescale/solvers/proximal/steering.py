"""How α moves while x is iterated.

After each sweep, "auto" moves α toward the value that suits the present x, and Huber's threshold
follows the residual in the same way. Once they and x all hold still, the run may end. A rule that
has to compare solutions restarts the iteration from that x instead, with another α.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from ...inputs.options import Options
from ...inputs.system import System
from ...results.result import Result, Status
from ...rules import Auto, Discrepancy
from ...terms import Huber, Misfit
from ..run import Run
from .admm import ADMM
from .alpha import AutomaticAlpha
from .eta_limit import EtaLimit
from .limits import Limits
from .objective import Iteration, Point, norm
from .primal_dual import PrimalDual
from .scaling import ScaledProblem
from .searches import CrossValidation, Secant
from .stopping import StoppingTest

# Exact data would drive α to zero, where the iteration is slowest. So α is not lowered for a
# residual below this times rtol, as a share of the best constant's.
_LEAST_RESIDUAL = 0.2
# Cross-validation compares residuals, so x must be right to this share of the residual.
_COMPARABLE = 0.1
# Huber's threshold is never set for less than this share of the noise that the rule has found.
_LEAST_LEVEL = 0.5
# Up to this share of gross residuals may be stars or edges that α has smoothed, and not outliers.
_FEW_OUTLIERS = 0.02


class Stage(NamedTuple):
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

    def restarted_with(self, alpha: float) -> Stage:
        """Return the stage that goes on from the present x toward the minimiser for another α."""
        state = self.state.restarted(self.state.at).with_alpha(alpha)
        return self._replace(state=state, stopping=StoppingTest())


class Steering:
    """Moves α and Huber's threshold. Its methods return a new `Stage`, or read one.

    Parameters
    ----------
    first
        The first stage. Its α sets the scale of the limits, and it has a pilot if one chooses α.
    constant
        The constant x that fits best, whose residual sets the scale of the noise. A fixed α
        needs none.
    eta
        The error of A in the units of the objective, or 0 if it is to set no limit.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        problem: ScaledProblem,
        first: Stage,
        constant: Point | None,
        eta: float,
    ) -> None:
        self._options = options
        self._problem = problem
        self._rows = system.model.rows
        self._eps = system.model.eps
        self._variance_factor = system.hints.variance_factor
        self._by_evidence = system.hints.by_evidence
        # A change of log α below this is not worth making, and would keep x from converging.
        self._slack = math.log1p(options.alpha_rtol) / 4
        self.limits = Limits.of(options, problem.alpha_unit, first.state.alpha)
        self.eta_limit = EtaLimit.of(problem.objective, eta, self._rows)

        self._least_energy = 1e-60
        if constant and not self.limits.is_low_given:
            first_energy = first.misfit.noise_energy(constant.residual)
            self._least_energy += (_LEAST_RESIDUAL * options.rtol) ** 2 * first_energy
        self._automatic = None
        if isinstance(options.rule, Auto) and not first.pilot:
            self._automatic = self._automatic_alpha(first.state.at)

    @property
    def validates(self) -> bool:
        """Whether cross-validation will check the automatic α."""
        return bool(self._automatic and self._automatic.invites_validation)

    def revise(self, system: System, problem: ScaledProblem, at: Point, eta: float) -> None:
        """Go on with a similar problem and another η, within the same limits."""
        old = self._problem.objective
        self._problem = problem
        self._rows = system.model.rows
        # Gross values that have been left out no longer set the scale of the noise.
        self._least_energy *= min(norm(problem.objective.y) / (norm(old.y) or 1.0) or 1.0, 1) ** 2
        self.eta_limit = EtaLimit.of(problem.objective, eta, self._rows)
        if self._automatic and problem.objective.preconditioner.A is not old.preconditioner.A:
            self._automatic = self._automatic_alpha(at)

    def after_sweep(self, stage: Stage) -> Stage:
        """Return the stage with the threshold and the α that suit its x."""
        return self._with_new_alpha(self._with_new_threshold(stage))

    def holds_still(self, stage: Stage) -> bool:
        """Whether x is near enough to the minimiser, for an α that has stopped moving."""
        stopping = stage.stopping
        return stopping.distance <= self._tolerance(stage) and stopping.drift <= self._slack

    def after_convergence(self, stage: Stage) -> Stage:
        """End the run, unless the rule wants to try another α."""
        if isinstance(self._options.rule, Discrepancy):
            return self._toward_discrepancy(stage, self._options.rule.delta)
        if self._automatic and self.validates:
            return self._validated(stage, self._automatic)
        return stage._replace(status="converged")

    def at_limit(self, stage: Stage) -> Literal["lower", "upper"] | None:
        """Return the limit that holds α, if any."""
        if stage.pilot or self._options.rule.is_fixed:
            return None
        alpha = stage.state.alpha * self._problem.alpha_unit
        if stage.chosen and math.isclose(alpha, stage.chosen.alpha):
            return stage.chosen.at_limit
        if limit := self.limits.reached(stage.state.alpha):
            return limit
        if stage.chosen:  # Only η can have raised the pilot's α.
            return "lower"
        if not self._automatic:
            return None
        state = stage.state
        energy = self.energy(stage)
        if energy <= self._least_energy or stage.validation.has_given_up:
            return "lower"
        wanted = self._wanted(self._automatic, stage)
        if stage.validation.best:
            wanted = state.alpha * math.exp(-self._slack)
        is_raised = self._raised(wanted, stage) > wanted
        return "lower" if is_raised else None

    def noise(self, stage: Stage) -> float | None:
        """Return σ in the user's units, if the rule has an estimate of it."""
        if stage.chosen:
            return stage.chosen.noise
        if not self._automatic or stage.validation.has_given_up:
            return None
        energy = stage.misfit.noise_energy(stage.state.residual)
        return self._automatic.noise(stage.state, energy) * self._problem.y_unit

    def has_signal(self, stage: Stage) -> bool:
        """Whether anything stands out from the noise, under a penalty that may remove all of x.

        With a well-conditioned A, an x that is not sparse at all looks just like noise.
        """
        if not self.validates:
            return True
        preconditioner = self._problem.objective.preconditioner
        shrinkage = stage.state.alpha / (2 * preconditioner.A.typical)
        return bool(np.abs(stage.state.at.penalised).max() > shrinkage)

    def energy(self, stage: Stage) -> float:
        """Return the sum of the squares of the noise in the residual, or its least value."""
        return max(stage.misfit.noise_energy(stage.state.residual), self._least_energy)

    def _with_new_threshold(self, stage: Stage) -> Stage:
        if not isinstance(stage.misfit, Huber):
            return stage
        rows = max(self._rows, 1)
        level = math.sqrt(self.energy(stage) / rows)
        # A fit that absorbs most of the noise leaves a residual far below it. A threshold as low as
        # that would take sharp features for outliers.
        level = max(level, _LEAST_LEVEL * (self.noise(stage) or 0) / self._problem.y_unit)
        misfit = Huber.for_noise(level)
        # The noise is read from entries that the threshold has clipped, so it changes by less than
        # the threshold needs to.
        if not self._is_worth_changing(stage, (misfit.threshold / stage.misfit.threshold) ** 2):
            return stage
        return stage._replace(misfit=misfit, stopping=StoppingTest())

    def _with_new_alpha(self, stage: Stage) -> Stage:
        if not self._automatic or stage.chosen or stage.validation.best:
            return stage
        state = stage.state
        wanted = self._wanted(self._automatic, stage)
        wanted = self._raised(wanted, stage)
        if not self._is_worth_changing(stage, wanted / state.alpha):
            return stage
        # Going half way keeps α from running ahead of x.
        alpha = self.limits.clipped(math.sqrt(state.alpha * wanted))
        return stage._replace(state=state.with_alpha(alpha))

    def _wanted(self, automatic: AutomaticAlpha, stage: Stage) -> float:
        """Return the α that suits this x, before any limit."""
        energy = self.energy(stage)
        if self._variance_factor:
            energy *= self._variance_factor(self.noise(stage) or 0.0)
        return automatic.alpha(stage.state, energy)

    def _toward_discrepancy(self, stage: Stage, delta: float) -> Stage:
        state = stage.state
        residual = norm(state.at.residual)
        secant = stage.secant.tried(state.alpha, residual, delta / self._problem.y_unit)
        alpha = self.limits.clipped(secant.proposal())
        # The first proposal rests on a guess at the slope, so it cannot end the search.
        slack = self._slack if stage.secant.trials else 0
        if abs(math.log(alpha / state.alpha)) <= slack:
            return stage._replace(status="converged")
        return stage.restarted_with(alpha)._replace(secant=secant)

    def _validated(self, stage: Stage, automatic: AutomaticAlpha) -> Stage:
        """Lower α for as long as cross-validation gains by it."""
        state = stage.state
        assert isinstance(state, ADMM)
        rows = self._rows
        freedom = automatic.freedom(state)
        if freedom is None or stage.validation.has_given_up:
            return stage._replace(status="converged")
        energy = self.energy(stage)
        validation = stage.validation.tried(state, energy, freedom, rows)
        assert validation.best
        if validation.best is not state:
            return stage._replace(state=validation.best, status="converged")

        validation = validation._replace(has_given_up=automatic.cannot_tell_noise(freedom))
        stage = stage._replace(validation=validation)
        alpha = self.limits.clipped(self._raised(validation.proposal(), stage))
        if math.log(state.alpha / alpha) <= self._slack or energy <= self._least_energy:
            return stage._replace(status="converged")
        return stage.restarted_with(alpha)

    def _tolerance(self, stage: Stage) -> float:
        """Return ``rtol``, or less if cross-validation is to read this solution's residual."""
        if not self.validates:
            return self._options.rtol
        share = math.sqrt(self.energy(stage)) / self._problem.size(stage.state.at.x)
        return min(self._options.rtol, max(_COMPARABLE * share, 16 * self._eps))

    def _raised(self, alpha: float, stage: Stage) -> float:
        """Return ``alpha``, or the limit from η or from gross outliers if that is higher."""
        misfit = stage.misfit
        if self._automatic and isinstance(misfit, Huber):
            gross = np.count_nonzero(misfit.is_gross(stage.state.residual))
            if gross > _FEW_OUTLIERS * self._rows:
                alpha = max(alpha, self._automatic.against_outliers(misfit.threshold))
        residual = math.sqrt(self.energy(stage))
        state = stage.state
        assert isinstance(state, ADMM | PrimalDual)
        return self.eta_limit.raised(alpha, self._problem.objective, state, residual)

    def _is_worth_changing(self, stage: Stage, factor: float) -> bool:
        """Each change moves x, and with it the next estimate. A tolerance that grows ends that."""
        return abs(math.log(factor)) > self._slack * max(1, stage.state.sweeps / 100)

    def _automatic_alpha(self, at: Point) -> AutomaticAlpha:
        problem = self._problem
        return AutomaticAlpha(problem.objective, at, self._rows, problem.noise, self._by_evidence)
