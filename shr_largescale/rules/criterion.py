"""A rule with its defaults filled in, and the interval of α that it searches."""

from __future__ import annotations

from typing import NamedTuple

from .base import Rule, Scales


class Criterion(NamedTuple):
    """A resolved rule with all that it needs besides the spectrum."""

    rule: Rule
    scales: Scales
    low: float
    high: float


def criterion_for(rule: Rule, scales: Scales, alpha_max: float | None, *, final: bool) -> Criterion:
    """Unless ``final``, the norm may yet grow, so a γ above its square is not an error."""
    resolved = rule.resolved(scales)
    if rule.is_fixed:
        return Criterion(resolved, scales, resolved.limit, resolved.limit)
    high = alpha_max or scales.reach * scales.norm**2
    if final and (alpha_max or rule.limit):
        require_order(resolved, high)
    # A default γ above the default α_max means a huge η, which has a warning of its own.
    return Criterion(resolved, scales, min(resolved.limit, high), high)


def require_square(norm: float) -> None:
    if not 1e-140 < norm < 1e140:
        raise OverflowError(
            f"The norm of A is {norm:.3g}, and alpha goes with its square; give A in other units."
        )


def require_order(rule: Rule, alpha_max: float) -> None:
    if rule.limit > alpha_max * (1 + 1e-12):
        name = rule.limit_name
        raise ValueError(
            f"The rule's lower limit {name}={rule.limit:g} is above alpha_max={alpha_max:g}, "
            f"which by default is the squared norm of A. Lower {name} or raise alpha_max."
        )
