"""The heuristic and semi-heuristic rules of Hämarik, Kangro, Kindermann and Raik."""

from __future__ import annotations

import abc
from dataclasses import dataclass, field, replace
from typing import ClassVar

from .base import Objective, Rule, Scales, given
from .forms import Forms, Psi, check_psi
from .interval import Interval

# Lower limits far below this let the plain rules fall into minima made by the noise.
PLAIN_FLOOR = 1e-6


@dataclass(frozen=True)
class Heuristic(Rule):
    r"""Minimise :math:`\psi(\alpha)` on :math:`[\alpha_{\min}, \alpha_{\max}]`, ignoring η.

    Parameters
    ----------
    psi : {"qo", "hd", "hr"}
        Quasi-optimality, heuristic discrepancy or Hanke–Raus.
    alpha_min : float, optional
        By default :math:`10^{-6} \|A\|^2`.
    """

    psi: Psi
    alpha_min: float | None = None

    def __post_init__(self) -> None:
        check_psi(self.psi)
        self._check("alpha_min")

    def resolved(self, scales: Scales) -> Rule:
        return replace(self, alpha_min=given(self.alpha_min, PLAIN_FLOOR * scales.norm**2))

    def objective(self, at: Forms, scales: Scales) -> Objective:
        return Objective(at.psi(self.psi), at.psi_slope(self.psi))


@dataclass(frozen=True)
class _SemiHeuristic(Rule):
    psi: Psi
    D: float | None = None
    gamma: float | None = None
    s: float = field(default=1.0, kw_only=True)

    limit_name = "gamma"
    _defaults: ClassVar[dict[str, tuple[float, float]]]
    """D and γ/η for ‖A‖ = ‖y‖ = 1, fitted for release 0.1.0 and kept since."""

    def __post_init__(self) -> None:
        check_psi(self.psi)
        self._check("D", zero=True)
        self._check("gamma", "s")
        if self.s is None or self.s > 1:
            raise ValueError(f"s={self.s} is out of range; the exponent of eta lies in (0, 1].")

    def resolved(self, scales: Scales) -> Rule:
        if not scales.eta:
            return Heuristic(self.psi, self.gamma).resolved(scales)
        weight, limit = self._defaults[self.psi]
        return replace(
            self,
            D=given(self.D, weight * self._unit(scales) / scales.norm**self.s),
            gamma=given(self.gamma, limit * (scales.eta / scales.norm) ** self.s * scales.norm**2),
        )

    def objective(self, at: Forms, scales: Scales) -> Objective:
        size, slope = self._compensation(at)
        psi, compensation = at.psi(self.psi), given(self.D, 0) * scales.eta**self.s * size
        return Objective(psi - compensation, at.psi_slope(self.psi) - compensation / psi * slope)

    @abc.abstractmethod
    def _unit(self, scales: Scales) -> float:
        """Return the factor that D carries beside ‖A‖⁻ˢ."""

    @abc.abstractmethod
    def _compensation(self, at: Forms) -> tuple[Interval, Interval | float]:
        """Return R(α) / (D ηˢ) and its slope."""


class SH1(_SemiHeuristic):
    r"""Minimise :math:`\psi(\alpha) - D \eta^s \|x_\alpha\|` on :math:`[\gamma, \alpha_{\max}]`.

    With η absent or 0 this is `Heuristic`, with ``gamma`` as its lower limit if you set it.

    Parameters
    ----------
    psi : {"qo", "hd", "hr"}
        Quasi-optimality, heuristic discrepancy or Hanke–Raus.
    D : float, optional
        By default a multiple of :math:`\|A\|^{-s}`.
    gamma : float, optional
        By default a multiple of :math:`\eta^s \|A\|^{2-s}`.
    s : float, optional
        The exponent of η, in (0, 1].
    """

    _defaults: ClassVar = {"qo": (0.03, 0.02), "hd": (10.0, 0.05), "hr": (100.0, 0.1)}

    def _unit(self, scales: Scales) -> float:
        return 1.0

    def _compensation(self, at: Forms) -> tuple[Interval, Interval | float]:
        return at.solution_norm, at.solution_slope


class SH2(_SemiHeuristic):
    r"""Minimise :math:`\psi(\alpha) - D \eta^s / \sqrt\alpha` on :math:`[\gamma, \alpha_{\max}]`.

    The parameters are those of `SH1`, but the default ``D`` is a multiple of
    :math:`\|y\| \|A\|^{-s}`.
    """

    _defaults: ClassVar = {"qo": (0.003, 0.05), "hd": (0.1, 0.05), "hr": (1.0, 0.1)}

    def _unit(self, scales: Scales) -> float:
        return scales.data_norm

    def _compensation(self, at: Forms) -> tuple[Interval, Interval | float]:
        return at.root_alpha**-1, -0.5
