"""The checked options of a solve, and the criterion that they make at a given ‖A‖."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..checks import count, number
from ..rules import Fixed, Rule
from ..rules.base import Scales
from ..rules.names import as_rule
from ..rules.search import Criterion

DEFAULT_MAXITER = 10_000


@dataclass(frozen=True)
class Settings:
    rule: Rule
    eta: float | None
    eta_rel: float | None
    alpha_max: float | None
    norm: float | None
    rtol: float
    alpha_rtol: float
    maxiter: int

    @classmethod
    def checked(
        cls,
        *,
        rule: Any,
        eta: Any,
        eta_rel: Any,
        alpha_max: Any,
        norm: Any,
        rtol: Any,
        alpha_rtol: Any,
        maxiter: Any = None,
    ) -> Settings:
        if eta is not None and eta_rel is not None:
            raise ValueError(
                f"eta={eta!r} and eta_rel={eta_rel!r} both give the error of A; pass only one."
            )
        settings = cls(
            as_rule(rule),
            None if eta is None else number("eta", eta, zero=True),
            None if eta_rel is None else number("eta_rel", eta_rel, zero=True),
            None if alpha_max is None else number("alpha_max", alpha_max),
            None if norm is None else number("norm", norm),
            number("rtol", rtol),
            number("alpha_rtol", alpha_rtol),
            DEFAULT_MAXITER if maxiter is None else count("maxiter", maxiter),
        )
        if settings.alpha_max and settings.rule._limit and not settings.is_fixed:
            _require_order(settings.rule, settings.alpha_max)
        return settings

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.rule, Fixed)

    def require_reachable(self, eps: float) -> None:
        for name, least in (("rtol", 16 * eps), ("alpha_rtol", 512 * max(eps, 1e-14))):
            if getattr(self, name) < least:
                wider = ", or make A and y float64" if eps > 1e-10 else ""
                raise ValueError(
                    f"{name}={getattr(self, name):g} cannot be reached with a precision of "
                    f"{eps:.1e}. Use {name}={1.05 * least:.1e} or more{wider}."
                )

    def criterion(self, scales: Scales, *, final: bool) -> Criterion:
        """Unless ``final``, the norm may yet grow, so a γ above its square is not an error."""
        if not 1e-140 < scales.norm < 1e140:
            raise OverflowError(
                f"The norm of A is {scales.norm:.3g}, and alpha goes with its square; "
                "give A in other units."
            )
        rule = self.rule._resolved(scales)
        if self.is_fixed:
            return Criterion(rule, scales, rule._limit, rule._limit)
        high = self.alpha_max or scales.norm**2
        if final and (self.alpha_max or self.rule._limit):
            _require_order(rule, high)
        # A default γ above the default α_max means a huge η, which has a warning of its own.
        return Criterion(rule, scales, min(rule._limit, high), high)


def _require_order(rule: Rule, alpha_max: float) -> None:
    if rule._limit > alpha_max * (1 + 1e-12):
        name = rule._limit_name
        raise ValueError(
            f"The rule's lower limit {name}={rule._limit:g} is above alpha_max={alpha_max:g}, "
            f"which by default is the squared norm of A. Lower {name} or raise alpha_max."
        )
