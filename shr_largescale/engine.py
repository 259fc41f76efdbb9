"""What the Krylov and dense paths share: the start of a solve, its checks, and its result."""

from __future__ import annotations

import abc
import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .arrays.vectors import Vector
from .exceptions import AdjointWarning, ConvergenceWarning, InputWarning
from .inputs.problem import Problem
from .inputs.settings import Settings
from .krylov.bidiagonal import ADJOINT_NOISE, Bidiagonalisation
from .path import Path
from .result import Result, Status
from .rules import Rule
from .rules.base import Scales
from .rules.search import Choice, Criterion
from .spectrum import ExactMeasure, Measure, Rounding, Spectrum

_SINGLE_EPS, _DOUBLE_EPS = (float(np.finfo(kind).eps) for kind in (np.float32, np.float64))


class Solution(NamedTuple):
    """x as the user gets it, with the two parts of its relative error bound."""

    x: Any
    truncation: float
    rounding: float

    @property
    def error(self) -> float:
        return self.truncation + self.rounding


class Engine(abc.ABC):
    """One problem, and what has been learnt about it. Any number of rules can be applied to it.

    Both paths start the bidiagonalisation, which tests the adjoint and finds the cases x = 0.
    """

    def __init__(self, problem: Problem, settings: Settings, memory: float = 0) -> None:
        self.problem, self.team = problem, problem.team
        self.process = Bidiagonalisation(problem, problem.data, memory)
        settings.require_reachable(problem.eps)
        self.prior_norm, self._damping = problem.measure_prior(self.process.basis[0].vector)
        self._eta_unit = problem.plain_norm if settings.eta_rel and not problem.is_plain else None
        self._warned: set[str] = set()

    @abc.abstractmethod
    def solve(self, settings: Settings) -> Result:
        """Apply ``settings.rule``, to the end."""

    @property
    def is_trivial(self) -> bool:
        """Whether A*y is zero, or nothing but rounding."""
        return self.process.unit <= 8 * self.problem.eps * self.process.scale

    @property
    def vector_bytes(self) -> int:
        return max(self.problem.data.nbytes, self.process.basis[0].vector.nbytes)

    def starting_point(self) -> Any:
        zero = self.problem.domain.xp.zeros_like(self.process.basis[0].vector)
        return self.problem.lift(zero, 1)[0]

    def scales(self, settings: Settings, norm: float) -> Scales:
        problem = self.problem
        norm = settings.norm or norm
        eta = settings.eta or 0.0
        if settings.eta_rel:
            eta = settings.eta_rel * (self._eta_unit or norm)
        eta *= problem.weight_norm * self.prior_norm
        return Scales(norm, problem.data_norm, eta, self._damping, problem.eps)

    def spectrum(self, measure: Measure, norm: float, probes: tuple[Measure, ...] = ()) -> Spectrum:
        problem = self.problem
        # The small problem is always in double precision, and adds a few roundings of its own.
        eps = max(problem.eps, 8 * _DOUBLE_EPS)
        noise = 2 * eps
        root = math.sqrt(min(problem.shape))
        mismatch = self.process.mismatch / norm if norm else 0.0
        if 100 * problem.eps < mismatch <= ADJOINT_NOISE:  # less precise than its type says
            noise = max(noise, min(mismatch * root, 2 * _SINGLE_EPS), mismatch)
        data = eps * (1 + problem.cancellation)
        rounding = Rounding(noise * norm, data, min(1.0, 4 / root))
        return Spectrum(measure, problem.data_norm, rounding, probes)

    def solution(self, z: Vector, factor: float, truncation: float, rounding: float) -> Solution:
        """Map ``factor`` × z to x, using up z. The errors are absolute, on the scale of z."""
        x, norm = self.problem.lift(z, factor)
        relative = self.prior_norm * factor / norm if norm else math.inf
        return Solution(
            x, truncation and truncation * relative, rounding * relative + self.problem.eps
        )

    def trivial_result(self, settings: Settings) -> Result:
        problem = self.problem
        status: Status = "zero_data"
        if problem.data_norm:
            status = "zero_operator" if self._is_zero() else "orthogonal_data"
        alpha = settings.rule._limit if settings.is_fixed else 0.0
        scales = self.scales(settings, self.process.scale)
        nothing = ExactMeasure(np.empty(0), np.empty(0), 1.0)
        return self._assemble(
            settings,
            Spectrum(nothing, problem.data_norm, Rounding(0.0, 0.0, 0.0)),
            Criterion(settings.rule, scales, alpha, alpha),
            Choice(alpha, (alpha, alpha), None),
            Solution(self.starting_point(), 0.0, 0.0),
            status,
            iterations=0,
            guaranteed=True,
        )

    def _is_zero(self) -> bool:
        """Whether A is zero. An adjoint that is zero while A is not must not pass for that."""
        problem, rng = self.problem, np.random.default_rng(0)
        if self.process.scale or problem.domain.largest(problem.adjoint(problem.random_data(rng))):
            return False
        z = problem.z_side.random(rng, self.process.basis[0].vector)
        if problem.range.largest(problem.forward(z)):
            raise ValueError(
                "The adjoint of A does not match A: it returns only zeros, and A does not. Check "
                "that rmatvec fills its output; pylops.utils.dottest(A) tests it."
            )
        return True

    def result(
        self,
        settings: Settings,
        spectrum: Spectrum,
        criterion: Criterion,
        choice: Choice,
        solution: Solution,
        status: Status,
        *,
        iterations: int,
        seen_norm: float,
        estimated: bool = False,
    ) -> Result:
        """Assemble the result, and give the warnings that go with it."""
        mismatch = max(self.process.mismatch / seen_norm, abs(1 / self.process.gain - 1))
        guaranteed = not estimated and mismatch <= ADJOINT_NOISE
        result = self._assemble(
            settings, spectrum, criterion, choice, solution, status, iterations, guaranteed
        )
        self._doubt_inputs(settings, result, seen_norm, mismatch)
        if status in _ADVICE:
            self.team.warn(
                f"The run ended with status {status!r} after {iterations} iterations: the bracket "
                f"on alpha has width {choice.width:.2g} (alpha_rtol={settings.alpha_rtol:g}) and "
                f"the bound on x is {solution.error:.2g} (rtol={settings.rtol:g}). "
                + _ADVICE[status],
                ConvergenceWarning,
            )
        return result

    def _assemble(
        self,
        settings: Settings,
        spectrum: Spectrum,
        criterion: Criterion,
        choice: Choice,
        solution: Solution,
        status: Status,
        iterations: int,
        guaranteed: bool,
    ) -> Result:
        return Result(
            x=solution.x,
            alpha=choice.alpha,
            alpha_bracket=choice.bracket,
            x_error_bound=solution.error,
            converged=status not in (*_ADVICE, "stopped", "unfinished"),
            status=status,
            guaranteed=guaranteed,
            at_limit=choice.at_limit,
            iterations=iterations,
            norm=criterion.scales.norm,
            eta=criterion.scales.eta,
            rule=criterion.rule,
            path=Path(spectrum, criterion, partial(self._apply, settings)),
        )

    def _apply(self, settings: Settings, rule: Rule) -> Result:
        with self.team.guard():
            return self.solve(replace(settings, rule=rule))

    def _doubt_inputs(
        self, settings: Settings, result: Result, seen_norm: float, mismatch: float
    ) -> None:
        if mismatch > ADJOINT_NOISE:
            self._warn_once(
                "adjoint",
                f"The adjoint of A is off by at least {100 * mismatch:.2g}% of the norm of A, by "
                "dot tests along the run. The bounds on alpha and x are not guaranteed. For "
                "guaranteed ones, use a matched pair of products.",
                AdjointWarning,
            )
        if settings.norm and seen_norm > 1.1 * settings.norm:
            self._warn_once(
                "norm",
                f"norm={settings.norm:g} is too small: the operator, with any weights and prior, "
                f"has a norm of at least {seen_norm:g}. Correct it or leave it out.",
                InputWarning,
            )
        if settings.eta_rel and settings.eta_rel >= 1:
            self._warn_once(
                "eta",
                f"eta_rel={settings.eta_rel:g} says that A is wrong by all of its norm or more. "
                f"If you meant {settings.eta_rel:g}%, pass eta_rel={settings.eta_rel / 100:g}.",
                InputWarning,
            )
        elif settings.eta and result.eta >= 0.999 * result.norm and result.status != "unfinished":
            # The run's own norm is only a lower bound, and may be that of WAP.
            norm = max(self.problem.plain_norm, result.norm if self.problem.is_plain else 0)
            if settings.eta >= (1 - 1e-12) * norm:
                self._warn_once(
                    "eta",
                    f"eta={settings.eta:g} is at or above the norm of A, about {norm:.4g}. If you "
                    f"meant {settings.eta:g}%, pass eta_rel={settings.eta / 100:g}.",
                    InputWarning,
                )

    def _warn_once(self, topic: str, message: str, category: Any) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self.team.warn(message, category)


_ADVICE = {
    "maxiter": "Raise maxiter, or keep the search from tiny alpha with eta or the rule's limit.",
    "precision": "Rounding allows no better: loosen the tolerance, raise the rule's lower limit, "
    "or work in float64.",
    "tie": "Separate values of alpha suit the rule equally; compare them with result.path.",
}
