"""What the methods for a quadratic penalty share: from a spectral measure to a result."""

from __future__ import annotations

import abc
import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays.vectors import Vector
from ...exceptions import FitWarning
from ...inputs.options import Options
from ...inputs.system import System
from ...krylov.adjoint import relative_mismatch, require_zero
from ...krylov.bidiagonal import ADJOINT_NOISE, Bidiagonalisation
from ...krylov.spectrum import ExactMeasure, Measure, Rounding, Spectrum
from ...results.path import Path
from ...results.record import Record
from ...results.result import Result, Status
from ...rules import Auto, Rule
from ...rules.base import Scales
from ...rules.criterion import Criterion, require_square
from ...rules.fit import Fit
from ...rules.noise_search import NoiseSearch
from ...rules.search import Choice
from ..diagnostics import Diagnostics, allowing_for_adjoint, is_converged
from ..residual import ResidualCheck, check_residual

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_DOUBLE_EPS = float(np.finfo(np.float64).eps)


class Decision(NamedTuple):
    """A rule's choice of α, from what was known of the spectrum after some number of steps.

    ``seen_norm`` is the largest singular value seen, whatever norm the user gave.
    """

    spectrum: Spectrum
    criterion: Criterion
    choice: Choice
    seen_norm: float


class Solution(NamedTuple):
    """x as the user gets it, with the two parts of its relative error bound."""

    x: Any
    truncation: float
    rounding: float

    @property
    def error(self) -> float:
        """The whole bound."""
        return self.truncation + self.rounding


class SpectralMethod(abc.ABC):
    """One system, and what has been learnt of its spectrum. Any number of rules can be applied.

    ``process`` is a bidiagonalisation from the data. It tests the adjoint and finds the cases
    x = 0, so the SVD too takes a few steps of one.
    """

    def __init__(self, system: System, options: Options, process: Bidiagonalisation) -> None:
        self.system = system
        self.model = model = system.model
        self.ranks = model.ranks
        self.process = process
        self.diagnostics = Diagnostics(system)
        self.fit: Fit | None = None
        """The latest fit of the noise that was carried to its end."""
        self._first_options = options
        options.require_reachable(model.eps)

        # These sizes take products, so each is measured only if it will be used.
        self.prior_norm, self._damping = model.prior_sizes(process.basis[0].vector)
        self._weight_gain = 1.0
        if options.eta or options.eta_rel:
            self._weight_gain, _ = self._effective_weights()
        self._plain_norm = None
        if options.eta_rel and not model.is_plain:
            self._plain_norm = model.plain_norm(system.data)

    @abc.abstractmethod
    def solve(self, options: Options) -> Result:
        """Apply ``options.rule``, to the end."""

    @property
    def is_trivial(self) -> bool:
        """Whether A*y is zero, or nothing but rounding."""
        return self.process.is_trivial

    @property
    def x_rests_on_adjoint(self) -> bool:
        """Whether a wrong adjoint makes x wrong."""
        return True

    def starting_point(self) -> Any:
        """Return x0, or zero, as the user wants it."""
        zero = self.model.domain.xp.zeros_like(self.process.basis[0].vector)
        x, _ = self.system.lift(zero, 1)
        return x

    def scales(self, options: Options, norm: float) -> Scales:
        """Return the sizes for a rule's defaults. ``norm`` is the largest singular value seen."""
        model = self.model
        gain = self.prior_norm
        damping = self._damping
        reach = 1.0
        if sizes := model.penalty_sizes:
            # With a penalty, the sizes are measured on fine detail, where L has its norm.
            norm = sizes.operator / sizes.penalty
            gain = 1 / sizes.penalty
            damping = 1.0
            reach = options.rule.penalty_reach
        norm = options.norm or norm
        if not self.is_trivial:
            require_square(norm)

        eta = options.eta or 0.0
        if options.eta_rel:
            eta = options.eta_rel * (self._plain_norm or norm)
        data_norm = self.system.data_norm
        return Scales(
            norm=norm,
            data_norm=data_norm,
            eta=eta * (model.weight_norm * gain),
            damping=damping,
            eps=model.eps,
            weight_gain=self._weight_gain,
            reach=reach,
            total=self.system.measured_norm / data_norm if data_norm else 1.0,
        )

    def search_noise(
        self,
        search: NoiseSearch,
        options: Options,
        data: ExactMeasure,
        modes: ExactMeasure,
        depth: float = 0.0,
    ) -> NoiseSearch:
        """Carry the fit on to ``depth``, with the measures of y and of the modes as now known.

        ``data`` is the measure of y without its `stray_share`.
        """
        scales = self.scales(options, float(data.values.max()))
        rule = options.rule if options.rule.needs_fit else Auto()
        floor = rule.resolved(scales).limit
        kept = 1 - self.stray_share
        data = replace(data, mass=data.mass * kept, rest=data.rest * kept)
        search = search.continued(data, modes, self.model.rows, scales, floor, depth)
        search = self.ranks.broadcast(search)
        if search.ended:
            self.fit = search.fit
        return search

    def without_strays(self, data: ExactMeasure) -> ExactMeasure:
        """Return the measure of y without its `stray_share`, with a total mass of 1 again."""
        kept = 1 - self.stray_share
        return ExactMeasure(data.values, data.mass / kept, (data.rest - self.stray_share) / kept)

    @cached_property
    def stray_share(self) -> float:
        """The share of y that is due to a larger weight on a row of zeros than on the others.

        Such a row has no bearing on x, but its noise would pass for that of all the data.
        """
        return self.system.stray_share(self._effective_weights()[1])

    def _effective_weights(self) -> tuple[float, float]:
        return self.model.effective_weights(self.process.basis[0].vector)

    def spectrum(self, measure: Measure, norm: float, probes: tuple[Measure, ...] = ()) -> Spectrum:
        """Return the measures with the model of rounding by which their bounds are padded."""
        model = self.model
        # The small problem is always in double precision, and adds a few roundings of its own.
        eps = max(model.eps, 8 * _DOUBLE_EPS)
        operator_error = 2 * eps
        root = math.sqrt(min(model.shape))
        mismatch = self.process.mismatch / norm if norm else 0.0
        if 100 * model.eps < mismatch <= ADJOINT_NOISE:
            # The dot tests show that the operator is less precise than its type says.
            operator_error = max(operator_error, min(mismatch * root, 2 * _SINGLE_EPS), mismatch)
        rounding = Rounding(
            operator=operator_error * norm,
            data=eps * (1 + self.system.cancellation),
            overlap=min(1.0, 4 / root),
        )
        return Spectrum(measure, self.system.data_norm, rounding, probes)

    def solution(self, z: Vector, factor: float, truncation: float, rounding: float) -> Solution:
        """Map ``factor`` × z to x, using up z. The errors are absolute, on the scale of z."""
        x, norm = self.system.lift(z, factor)
        to_relative = self.prior_norm * factor / norm if norm else math.inf
        if truncation:
            truncation *= to_relative
        return Solution(x, truncation, rounding * to_relative + self.model.eps)

    def checks_residual(self, options: Options) -> bool:
        """Whether to pay a product for the true residual: only in the solve, not in its path."""
        return options is self._first_options

    def check(self, decision: Decision, solution: Solution) -> ResidualCheck:
        """Form the true residual, and look in it for signs of a wrong model."""
        record = Record(decision.spectrum, decision.criterion, self.fit)
        alpha = decision.choice.alpha
        bias, signal_found = self.ranks.broadcast((record.bias(alpha), record.signal_found))
        residual = self.system.residual(solution.x)
        check = check_residual(self.system, residual, bias=bias, signal_found=signal_found)
        if self.ranks.broadcast(record.residual_has_settled(alpha, check.norm)):
            return check
        return check._replace(message=None)

    def result(
        self,
        options: Options,
        decision: Decision,
        solution: Solution,
        status: Status,
        iterations: int = 0,
        *,
        estimated: bool = False,
        is_close_call: bool = False,
        check: ResidualCheck | None = None,
    ) -> Result:
        """Assemble the result, and give the warnings that go with it.

        ``estimated`` says that the bounds are no proof, and ``is_close_call`` that the fit of the
        noise ended on one.
        """
        spectrum, criterion, choice, seen_norm = decision
        record = Record(spectrum, criterion, self.fit)
        residual_norm = check.norm if check else record.residual_norm(choice.alpha)
        noise = None
        if self.fit and self.fit.shows_level:
            noise = self.fit.sigma * self.system.data_norm
        result = Result(
            x=solution.x,
            alpha=choice.alpha,
            alpha_bracket=choice.bracket,
            x_error_bound=solution.error,
            converged=is_converged(status),
            status=status,
            guaranteed=not (estimated or is_close_call),
            at_limit=choice.at_limit,
            iterations=iterations,
            noise=noise,
            residual=residual_norm and residual_norm / (self.system.measured_norm or math.nan),
            norm=criterion.scales.norm,
            eta=criterion.scales.eta,
            rule=criterion.rule,
            path=Path(record, partial(self._apply, options)),
            method=self.system.method,
        )
        if not seen_norm:  # x is x0 for every α
            return result

        # "auto" has not made its choice if the run or the precision ended its search first.
        if criterion.rule.needs_fit:
            result = replace(result, guaranteed=False)
        if options.rule.needs_fit and record.is_at_rounding(choice.alpha):
            status = "precision" if status == "converged" else status
            result = replace(result, guaranteed=False, converged=False, status=status)

        mismatch = relative_mismatch(self.process, seen_norm)
        if mismatch > ADJOINT_NOISE:
            displacement = self._displacement(decision, solution, residual_norm)
            result = allowing_for_adjoint(options, replace(result, guaranteed=False), displacement)

        self.diagnostics.adjoint(mismatch)
        self.diagnostics.norm(options, seen_norm)
        self.diagnostics.eta(options, result)
        self.diagnostics.convergence(options, result)
        if is_close_call and result.converged:
            self.diagnostics.close_call()
        if check and result.status != "adjoint":
            self.diagnostics.correlated_noise(options, result)
            if check.message:
                self.diagnostics.once("misfit", check.message, FitWarning)
        return result

    def _displacement(self, decision: Decision, solution: Solution, residual_norm: float) -> float:
        """Estimate how far the error of the adjoint has moved x, as a share of ‖x‖."""
        if not self.x_rests_on_adjoint:
            return 0.0
        # The curvature of the objective in z is at least α, and ‖P‖ carries a distance over to x.
        distance = self.process.mismatch * residual_norm / decision.choice.alpha * self.prior_norm
        layout = self.model.x_layout
        size = layout.space.norm(layout.unwrap(solution.x, "x").reshape(-1))
        return self.ranks.broadcast(distance / size if size else math.inf)

    def trivial_decision(self, options: Options) -> Decision:
        """Return the decision for a system whose x is the same for every α."""
        alpha = options.rule.limit if options.rule.is_fixed else 0.0
        nothing = ExactMeasure(np.empty(0), np.empty(0), 1.0)
        return Decision(
            Spectrum(nothing, self.system.data_norm, Rounding(0.0, 0.0, 0.0)),
            Criterion(options.rule, self.scales(options, self.process.scale), alpha, alpha),
            Choice(alpha, (alpha, alpha), None),
            seen_norm=0.0,
        )

    def trivial_result(self, options: Options) -> Result:
        """Return x0, with the status that says why no α changes it."""
        status: Status = "zero_data"
        if self.system.data_norm:
            status = "zero_operator" if self._is_zero() else "orthogonal_data"
        solution = Solution(self.starting_point(), 0.0, 0.0)
        return self.result(options, self.trivial_decision(options), solution, status)

    def _is_zero(self) -> bool:
        """Whether A is zero. An adjoint that is zero while A is not must not pass for that."""
        model = self.model
        rng = np.random.default_rng(0)
        if self.process.scale:
            return False
        if model.domain.largest(model.adjoint(model.random_data(rng, self.system.data))):
            return False
        require_zero(model, model.z_layout.random(rng, self.process.basis[0].vector))
        return True

    def _apply(self, options: Options, rule: Rule) -> Result:
        """Solve with another rule, for `Path.apply`."""
        with self.ranks.failing_together():
            return self.solve(replace(options, rule=rule))
