"""The rules that the semi-heuristic ones are compared with."""

from __future__ import annotations

import numbers
from dataclasses import KW_ONLY, dataclass, replace

from ..checks import number
from .base import Objective, Rule, Scales, given
from .forms import Forms
from .heuristic import PLAIN_FLOOR
from .interval import Interval


@dataclass(frozen=True, kw_only=True)
class GCV(Rule):
    r"""Generalised cross-validation.

    It minimises :math:`\|Ax_\alpha - y\| / \operatorname{tr}\,\alpha (AA^* + \alpha)^{-1}`. The
    dense path has the exact trace. The Krylov path estimates it from random ±1 probes, each of
    which costs as many products as the solve itself. The bracket is then for the estimated
    functional, and the result has ``guaranteed=False``.

    Parameters
    ----------
    alpha_min : float, optional
        By default :math:`10^{-6} \|A\|^2`.
    seed : int, optional
        Seed of the probes. There is one for 65,536 data or more, and up to eight for fewer.
    """

    alpha_min: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        self._check("alpha_min")
        if not (isinstance(self.seed, numbers.Integral) and self.seed >= 0):
            raise ValueError(f"seed={self.seed!r} must be an integer, at least 0.")
        object.__setattr__(self, "seed", int(self.seed))

    @property
    def probe_seed(self) -> int:
        return self.seed

    def resolved(self, scales: Scales) -> Rule:
        return replace(self, alpha_min=given(self.alpha_min, PLAIN_FLOOR * scales.norm**2))

    def objective(self, at: Forms, scales: Scales) -> Objective:
        trace, slope = at.trace()
        return Objective(at.residual_norm / trace, at.residual_slope - slope)


@dataclass(frozen=True, kw_only=True)
class LCurve(Rule):
    r"""Maximise the curvature of :math:`(\log\|Ax_\alpha - y\|, \log\|x_\alpha\|)`.

    Parameters
    ----------
    alpha_min : float, optional
        By default :math:`10^{-6} \|A\|^2`.
    """

    alpha_min: float | None = None

    def __post_init__(self) -> None:
        self._check("alpha_min")

    def resolved(self, scales: Scales) -> Rule:
        return replace(self, alpha_min=given(self.alpha_min, PLAIN_FLOOR * scales.norm**2))

    def objective(self, at: Forms, scales: Scales) -> Objective:
        # The tangent has the direction (w, −1), and w has the slope g.
        w, m = at.penalty_ratio, -at.solution_slope
        g = 1 - 2 * (m + at.residual_slope)
        curvature = g / m * w * (1 + w**2) ** -1.5
        # The derivative of the curvature, over the positive w / (m (1 + w²)^1.5).
        bend = at.solution_bend
        g_derivative = -2 * (m * bend + at.residual_slope * (g + bend))
        rise = g_derivative + g * (g * (3 * (1 + w**2) ** -1 - 2) - bend)
        return Objective(-curvature, -rise)


@dataclass(frozen=True)
class _Discrepancy(Rule):
    delta: float
    _: KW_ONLY
    alpha_min: float | None = None

    minimises = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", number("delta", self.delta, zero=True))
        self._check("alpha_min")

    def resolved(self, scales: Scales) -> Rule:
        floor = max(1e-10 * scales.norm**2, scales.resolution)
        return replace(self, alpha_min=given(self.alpha_min, floor))

    def objective(self, at: Forms, scales: Scales) -> Objective:
        excess = at.residual_norm - self._allowance(at, scales)
        return Objective(excess, excess)

    def _allowance(self, at: Forms, scales: Scales) -> Interval | float:
        return self.delta


class Discrepancy(_Discrepancy):
    r"""Solve :math:`\|Ax_\alpha - y\| = \delta`, ignoring η.

    Parameters
    ----------
    delta : float
        The norm of the noise in y, after weighting. Include any safety factor in it.
    alpha_min : float, optional
        Returned if no α fits the data so well. By default :math:`10^{-10} \|A\|^2`, or about
        :math:`10^{-6} \|A\|^2` in single precision.
    """


class GeneralisedDiscrepancy(_Discrepancy):
    r"""Solve :math:`\|Ax_\alpha - y\| = \delta + \eta \|x_\alpha\|`.

    The parameters are those of `Discrepancy`.
    """

    def _allowance(self, at: Forms, scales: Scales) -> Interval | float:
        return self.delta + scales.eta * at.solution_norm if scales.eta else self.delta


@dataclass(frozen=True)
class Fixed(Rule):
    """Use the α given, whatever ``alpha_max`` is.

    Parameters
    ----------
    alpha : float
        Positive. It is the square of LSQR's ``damp``.
    """

    alpha: float

    is_fixed = True
    limit_name = "alpha"

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", number("alpha", self.alpha))

    def resolved(self, scales: Scales) -> Rule:
        return self

    def objective(self, at: Forms, scales: Scales) -> Objective:
        raise ValueError(
            'Fixed has no functional. Call shr.plot.lcurve, or draw result.path.apply("auto").'
        )
