"""The names that stand for rules."""

from __future__ import annotations

from typing import get_args

from .auto import Auto
from .base import Rule
from .classical import GCV, LCurve
from .forms import Psi
from .heuristic import SH1, SH2, Heuristic

NAMES: dict[str, Rule] = {
    "auto": Auto(),
    **{f"{psi}-sh1": SH1(psi) for psi in get_args(Psi)},
    **{f"{psi}-sh2": SH2(psi) for psi in get_args(Psi)},
    **{psi: Heuristic(psi) for psi in get_args(Psi)},
    "gcv": GCV(),
    "lcurve": LCurve(),
}


def as_rule(rule: object) -> Rule:
    if isinstance(rule, Rule):
        return rule
    if isinstance(rule, str) and rule in NAMES:
        return NAMES[rule]
    raise (ValueError if isinstance(rule, str) else TypeError)(
        f"rule={rule!r} is not a rule. Use one of {', '.join(map(repr, NAMES))}, or an object "
        "from shr_largescale.rules, such as Discrepancy(delta) or Fixed(alpha)."
    )
