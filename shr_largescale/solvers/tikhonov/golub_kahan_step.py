"""A Golub–Kahan run as it stood after one step: its choice of α, and its x."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from ...arrays.vectors import Vector
from ...inputs.options import Options
from ...krylov.finish import Finish
from ...krylov.projected import Projection, project
from ...krylov.quadrature import Quadrature
from ...rules.criterion import Criterion, criterion_for
from ...rules.noise_search import NoiseSearch
from ...rules.search import Choice, search
from .spectral import Decision, Solution, SpectralMethod

# Until the last search, ‖A‖ is rounded up to a power of this, so that the grid of α stays put and
# its recurrences need not start again each time the estimate creeps up.
_NORM_STEP = 1.02


class Step:
    """Made in constant time, from parts of the run that later steps leave alone.

    The second pass is the exception, since ``finish`` reuses its vectors. ``chosen`` is the
    decision, if the run has already made it, and ``noise`` the state of any fit of the noise.
    """

    def __init__(
        self,
        method: SpectralMethod,
        options: Options,
        probes: tuple[Quadrature, ...],
        chosen: Decision | None,
        finish: Finish | None,
        noise: NoiseSearch | None,
    ) -> None:
        self._noise = noise
        self._method, self._options, self._probes, self._chosen = method, options, probes, chosen
        self._quadrature, self._basis = method.process.quadrature, method.process.basis
        self._finish, self._finish_steps = finish, finish.steps if finish else 0
        self._error: float | None = None

    def decide(self, *, exact_norm: bool, final: bool = False) -> Decision:
        """Apply the rule to the bounds."""
        method, options, quadrature = self._method, self._options, self._quadrature
        if method.is_trivial:
            return method.trivial_decision(options)
        seen = norm = method.ranks.broadcast(quadrature.norm())
        if not exact_norm:
            power = math.ceil(math.log(seen / quadrature.unit, _NORM_STEP))
            norm = quadrature.unit * _NORM_STEP**power
        scales = method.scales(options, norm)
        rule, noise = options.rule, self._noise
        if noise and noise.ended and noise.window:
            rule = rule.fitted(noise.window)
        criterion = criterion_for(rule, scales, options.alpha_max, final=final)
        spectrum = method.spectrum(quadrature, seen, self._probes)
        if rule.needs_fit:
            choice = self._guess(criterion, seen)
        else:
            choice = search(spectrum, criterion, options.alpha_rtol)
        return Decision(spectrum, criterion, method.ranks.broadcast(choice), seen)

    def _guess(self, criterion: Criterion, norm: float) -> Choice:
        """Until the fit has found the noise, any α may be chosen. Offer the least within reach."""
        low, high, noise = criterion.low, criterion.high, self._noise
        alpha = (norm / (len(self._quadrature.steps) + 1)) ** 2
        if noise and noise.window:
            alpha = max(noise.window[0], min(alpha, noise.depth))
        return Choice(min(max(alpha, low), high), (low * (1 - 1e-5), high * (1 + 1e-5)), None)

    def projection(self, alpha: float, steps: int | None = None) -> Projection:
        """Solve the small problem of the first ``steps`` steps, for ‖y‖ = a_1 = 1."""
        unit = self._quadrature.unit
        return project(self._quadrature.steps[:steps], alpha / unit / unit)

    def z_error(self, alpha: float) -> float:
        """Estimate the relative error in z from the small problem, with no long vector."""
        _, norm, error = self.projection(alpha)
        return (self._finish.error if self._finish else error) / norm if norm else math.inf

    def stored_z(self, alpha: float) -> tuple[Vector, float]:
        """Return the best z in the stored basis and its error, for ‖y‖ = a_1 = 1."""
        basis = self._basis
        coefficients, _, error = self.projection(alpha, len(basis) - 1)
        scaled = [z / v.norm for z, v in zip(coefficients, basis, strict=True)]
        return self._method.model.domain.combination([v.vector for v in basis], scaled), error

    def solution(self, decision: Decision) -> Solution:
        method, unit, alpha = self._method, self._quadrature.unit, decision.choice.alpha
        if method.is_trivial:
            return Solution(method.starting_point(), 0.0, 0.0)
        z, error = self._finish.approximation() if self._finish else self.stored_z(alpha)
        rounding = method.ranks.broadcast(decision.spectrum.solution_rounding(alpha) * unit)
        return method.solution(z, method.system.data_norm / unit, error, rounding)

    def settle(self) -> None:
        """Work out now all the numbers that `Progress` may be asked for."""
        self._error = self.solution(self._decision).error

    @cached_property
    def _decision(self) -> Decision:
        return self._chosen or self.decide(exact_norm=False)

    @property
    def alpha(self) -> float:
        return self._decision.choice.alpha

    @property
    def alpha_bracket(self) -> tuple[float, float]:
        return self._decision.choice.bracket

    @property
    def x_error_bound(self) -> float:
        if self._error is None:
            self.settle()
        assert self._error is not None
        return self._error

    @property
    def x(self) -> Any:
        if self._finish and self._finish.steps != self._finish_steps:
            return None
        solution = self.solution(self._decision)
        self._error = solution.error
        return solution.x
