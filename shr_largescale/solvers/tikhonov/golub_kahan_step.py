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
        self._method = method
        self._options = options
        self._probes = probes
        self._chosen = chosen
        self._noise = noise
        self._quadrature = method.process.quadrature
        self._basis = method.process.basis
        self._finish = finish
        self._finish_steps = finish.steps if finish else 0
        self._error: float | None = None

    def decide(self, *, exact_norm: bool, final: bool = False) -> Decision:
        """Apply the rule to the bounds. Unless this is ``final``, ‖A‖ may yet grow."""
        method = self._method
        options = self._options
        quadrature = self._quadrature
        if method.is_trivial:
            return method.trivial_decision(options)

        seen_norm = method.ranks.broadcast(quadrature.norm())
        norm = seen_norm
        if not exact_norm:
            power = math.ceil(math.log(seen_norm / quadrature.unit, _NORM_STEP))
            norm = quadrature.unit * _NORM_STEP**power
        scales = method.scales(options, norm)

        rule = options.rule
        if self._noise and self._noise.ended and self._noise.window:
            rule = rule.fitted(self._noise.window)
        criterion = criterion_for(rule, scales, options.alpha_max, final=final)
        spectrum = method.spectrum(quadrature, seen_norm, self._probes)
        if rule.needs_fit:
            choice = self._guess(criterion, seen_norm)
        else:
            choice = search(spectrum, criterion, options.alpha_rtol)
        return Decision(spectrum, criterion, method.ranks.broadcast(choice), seen_norm)

    def _guess(self, criterion: Criterion, norm: float) -> Choice:
        """Until the fit has found the noise, any α may be chosen. Offer the least within reach.

        k steps resolve the spectrum down to about (‖A‖/k)².
        """
        alpha = (norm / (len(self._quadrature.steps) + 1)) ** 2
        if self._noise and self._noise.window:
            alpha = max(self._noise.window[0], min(alpha, self._noise.depth))
        alpha = min(max(alpha, criterion.low), criterion.high)
        bracket = criterion.low * (1 - 1e-5), criterion.high * (1 + 1e-5)
        return Choice(alpha, bracket, None)

    def projection(self, alpha: float, steps: int | None = None) -> Projection:
        """Solve the small problem of the first ``steps`` steps, for ‖y‖ = a_1 = 1."""
        unit = self._quadrature.unit
        return project(self._quadrature.steps[:steps], alpha / unit / unit)

    def z_error(self, alpha: float) -> float:
        """Estimate the relative error in z from the small problem, with no long vector."""
        _, norm, error = self.projection(alpha)
        if self._finish:
            error = self._finish.error
        return error / norm if norm else math.inf

    def stored_z(self, alpha: float) -> tuple[Vector, float]:
        """Return the best z in the stored basis and its error, for ‖y‖ = a_1 = 1."""
        basis = self._basis
        coefficients, _, error = self.projection(alpha, len(basis) - 1)
        scaled = [z / v.norm for z, v in zip(coefficients, basis, strict=True)]
        return self._method.model.domain.combination([v.vector for v in basis], scaled), error

    def solution(self, decision: Decision) -> Solution:
        """Form x at the α of ``decision``, with the bound on its error."""
        method = self._method
        if method.is_trivial:
            return Solution(method.starting_point(), 0.0, 0.0)
        unit = self._quadrature.unit
        alpha = decision.choice.alpha
        if self._finish:
            z, error = self._finish.approximation()
        else:
            z, error = self.stored_z(alpha)
        rounding = method.ranks.broadcast(decision.spectrum.solution_rounding(alpha) * unit)
        return method.solution(z, method.system.data_norm / unit, error, rounding)

    def settle(self) -> None:
        """Work out now all the numbers that `Progress` may be asked for."""
        self._error = self.solution(self._decision).error

    @cached_property
    def _decision(self) -> Decision:
        return self._chosen or self.decide(exact_norm=False)

    # The properties from here on make this a `Snapshot`, for `Progress`.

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
