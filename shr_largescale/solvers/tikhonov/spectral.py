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
from ..diagnostics import Diagnostics, is_converged
from ..residual import ResidualCheck, check_residual

_SINGLE_EPS, _DOUBLE_EPS = (float(np.finfo(kind).eps) for kind in (np.float32, np.float64))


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
        return self.truncation + self.rounding


class SpectralMethod(abc.ABC):
    """One system, and what has been learnt of its spectrum. Any number of rules can be applied.

    ``process`` is a bidiagonalisation from the data. It tests the adjoint and finds the cases
    x = 0, so the SVD too takes a few steps of one.
    """

    def __init__(self, system: System, options: Options, process: Bidiagonalisation) -> None:
        self.system, self.model, self.process = system, system.model, process
        self.ranks, self.diagnostics = self.model.ranks, Diagnostics(system)
        options.require_reachable(self.model.eps)
        self.prior_norm, self._damping = self.model.prior_sizes(process.basis[0].vector)
        needs_unit = options.eta_rel and not self.model.is_plain
        has_eta = options.eta or options.eta_rel
        self._weight_gain = self._effective_weights()[0] if has_eta else 1.0
        self._first_options = options
        self.fit: Fit | None = None
        """The latest fit of the noise that was carried to its end."""
        self._eta_unit = self.model.plain_norm(system.data) if needs_unit else None

    @abc.abstractmethod
    def solve(self, options: Options) -> Result:
        """Apply ``options.rule``, to the end."""

    @property
    def is_trivial(self) -> bool:
        """Whether A*y is zero, or nothing but rounding."""
        return self.process.is_trivial

    def starting_point(self) -> Any:
        return self.system.lift(self.model.domain.xp.zeros_like(self.process.basis[0].vector), 1)[0]

    def scales(self, options: Options, norm: float) -> Scales:
        model, gain, damping, reach = self.model, self.prior_norm, self._damping, 1.0
        if sizes := model.penalty_sizes:  # measured on fine detail, where L has its norm
            norm, gain, damping = sizes.operator / sizes.penalty, 1 / sizes.penalty, 1.0
            reach = options.rule.penalty_reach
        norm = options.norm or norm
        if not self.is_trivial:
            require_square(norm)
        eta = options.eta or 0.0
        if options.eta_rel:
            eta = options.eta_rel * (self._eta_unit or norm)
        eta *= model.weight_norm * gain
        size, whole = self.system.data_norm, self.system.measured_norm
        total = whole / size if size else 1.0
        return Scales(norm, size, eta, damping, model.eps, self._weight_gain, reach, total)

    def search_noise(
        self,
        search: NoiseSearch,
        options: Options,
        data: ExactMeasure,
        modes: ExactMeasure,
        depth: float = 0.0,
    ) -> NoiseSearch:
        """Carry the fit on to ``depth``, with the measures of y and of the modes as now known.

        ``data`` is that of y without its `stray_share`.
        """
        scales = self.scales(options, float(data.values.max()))
        floor = (options.rule if options.rule.needs_fit else Auto()).resolved(scales).limit
        kept = 1 - self.stray_share
        data = replace(data, mass=data.mass * kept, rest=data.rest * kept)
        search = search.continued(data, modes, self.model.rows, scales, floor, depth)
        if (search := self.ranks.broadcast(search)).ended:
            self.fit = search.fit
        return search

    def without_strays(self, data: ExactMeasure) -> ExactMeasure:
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
        model = self.model
        # The small problem is always in double precision, and adds a few roundings of its own.
        eps = max(model.eps, 8 * _DOUBLE_EPS)
        noise = 2 * eps
        root = math.sqrt(min(model.shape))
        mismatch = self.process.mismatch / norm if norm else 0.0
        if 100 * model.eps < mismatch <= ADJOINT_NOISE:  # less precise than its type says
            noise = max(noise, min(mismatch * root, 2 * _SINGLE_EPS), mismatch)
        data = eps * (1 + self.system.cancellation)
        rounding = Rounding(noise * norm, data, min(1.0, 4 / root))
        return Spectrum(measure, self.system.data_norm, rounding, probes)

    def solution(self, z: Vector, factor: float, truncation: float, rounding: float) -> Solution:
        """Map ``factor`` × z to x, using up z. The errors are absolute, on the scale of z."""
        x, norm = self.system.lift(z, factor)
        relative = self.prior_norm * factor / norm if norm else math.inf
        return Solution(
            x, truncation and truncation * relative, rounding * relative + self.model.eps
        )

    def checks_residual(self, options: Options) -> bool:
        """Whether to pay a product for the true residual: only in the solve, not in its path."""
        return options is self._first_options

    def check(self, decision: Decision, solution: Solution) -> ResidualCheck:
        record, system = Record(decision.spectrum, decision.criterion, self.fit), self.system
        bias, found = self.ranks.broadcast(
            (record.bias(decision.choice.alpha), record.signal_found)
        )
        check = check_residual(system, system.residual(solution.x), bias=bias, signal_found=found)
        settled = record.residual_has_settled(decision.choice.alpha, check.norm)
        return check if self.ranks.broadcast(settled) else check._replace(message=None)

    def result(
        self,
        options: Options,
        decision: Decision,
        solution: Solution,
        status: Status,
        iterations: int = 0,
        *,
        estimated: bool = False,
        check: ResidualCheck | None = None,
    ) -> Result:
        """Assemble the result, and give the warnings that go with it."""
        spectrum, criterion, choice, seen_norm = decision
        mismatch = relative_mismatch(self.process, seen_norm) if seen_norm else 0.0
        record = Record(spectrum, criterion, self.fit)
        size = check.norm if check else record.residual_norm(choice.alpha)
        # "auto" has not made its choice if the run or the precision ended its search first.
        cut_short = criterion.rule.needs_fit and bool(seen_norm)
        if seen_norm and options.rule.needs_fit and record.is_at_rounding(choice.alpha):
            cut_short, status = True, "precision" if status == "converged" else status
        result = Result(
            x=solution.x,
            alpha=choice.alpha,
            alpha_bracket=choice.bracket,
            x_error_bound=solution.error,
            converged=is_converged(status),
            status=status,
            guaranteed=not (estimated or cut_short) and mismatch <= ADJOINT_NOISE,
            at_limit=choice.at_limit,
            iterations=iterations,
            noise=self.fit and self.fit.sigma * self.system.data_norm,
            residual=size and size / (self.system.measured_norm or math.nan),
            norm=criterion.scales.norm,
            eta=criterion.scales.eta,
            rule=criterion.rule,
            path=Path(record, partial(self._apply, options)),
            method=self.system.method,
        )
        if seen_norm:
            self.diagnostics.adjoint(mismatch)
            self.diagnostics.norm(options, seen_norm)
            self.diagnostics.eta(options, result)
            self.diagnostics.convergence(options, result)
        if check and check.message:
            self.diagnostics.once("misfit", check.message, FitWarning)
        return result

    def trivial_decision(self, options: Options) -> Decision:
        alpha = options.rule.limit if options.rule.is_fixed else 0.0
        nothing = ExactMeasure(np.empty(0), np.empty(0), 1.0)
        return Decision(
            Spectrum(nothing, self.system.data_norm, Rounding(0.0, 0.0, 0.0)),
            Criterion(options.rule, self.scales(options, self.process.scale), alpha, alpha),
            Choice(alpha, (alpha, alpha), None),
            seen_norm=0.0,
        )

    def trivial_result(self, options: Options) -> Result:
        status: Status = "zero_data"
        if self.system.data_norm:
            status = "zero_operator" if self._is_zero() else "orthogonal_data"
        solution = Solution(self.starting_point(), 0.0, 0.0)
        return self.result(options, self.trivial_decision(options), solution, status)

    def _is_zero(self) -> bool:
        """Whether A is zero. An adjoint that is zero while A is not must not pass for that."""
        model, rng = self.model, np.random.default_rng(0)
        if self.process.scale:
            return False
        if model.domain.largest(model.adjoint(model.random_data(rng, self.system.data))):
            return False
        require_zero(model, model.z_layout.random(rng, self.process.basis[0].vector))
        return True

    def _apply(self, options: Options, rule: Rule) -> Result:
        with self.ranks.failing_together():
            return self.solve(replace(options, rule=rule))
