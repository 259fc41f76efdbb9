"""The options of a solve: their names, defaults and checks. `solve` documents them."""

from __future__ import annotations

import inspect
import math
import reprlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..checks import count, number
from ..rules.criterion import require_order
from ..rules.names import as_rule
from ..terms import PENALTIES, Penalty

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Options:
    """Once made, numbers are checked and names are objects. `reading` checks the arrays."""

    eta: float | None = None
    _: KW_ONLY
    eta_rel: float | None = None
    rule: Any = "auto"
    alpha_max: float | None = None
    norm: float | None = None
    rtol: Any = None
    alpha_rtol: float = 0.25
    maxiter: Any = None
    max_memory: float | None = None
    x0: Any = None
    weights: Any = None
    prior: Any = None
    penalty: Any = None
    bounds: Any = None
    likelihood: str = "gaussian"
    threads: int | None = None
    show: bool = False
    callback: Callable[[Any], object] | None = None

    def __post_init__(self) -> None:
        if self.eta is not None and self.eta_rel is not None:
            raise ValueError(
                f"eta={self.eta!r} and eta_rel={self.eta_rel!r} both give the error of A; pass "
                "only one."
            )
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback={self.callback!r} cannot be called; pass a function.")
        self._check_penalty()
        if not (isinstance(self.likelihood, str) and self.likelihood in ("gaussian", "poisson")):
            raise ValueError(f'likelihood={self.likelihood!r} is not "gaussian" or "poisson".')
        if self.prior is not None and self.likelihood != "gaussian":
            raise ValueError('prior cannot be combined with likelihood="poisson"; use a penalty.')
        default_rtol = 1e-3 if self.is_quadratic else 1e-2
        checked = {
            "rule": as_rule(self.rule),
            "rtol": number("rtol", default_rtol if self.rtol is None else self.rtol),
            "alpha_rtol": number("alpha_rtol", self.alpha_rtol),
            "maxiter": 10_000 if self.maxiter is None else count("maxiter", self.maxiter),
        }
        for name, check in _CHECKS.items():
            if (value := getattr(self, name)) is not None:
                checked[name] = check(name, value)
        vars(self).update(checked)
        if self.alpha_max and self.rule.limit and not self.rule.is_fixed:
            require_order(self.rule, self.alpha_max)

    @property
    def has_quadratic_penalty(self) -> bool:
        return not isinstance(self.penalty, Penalty) or self.penalty.is_quadratic

    @property
    def is_quadratic(self) -> bool:
        """Whether the whole objective is, so that the solution is linear in y."""
        return self.has_quadratic_penalty and self.bounds is None and self.likelihood == "gaussian"

    def _check_penalty(self) -> None:
        if isinstance(self.penalty, str):
            if self.penalty not in PENALTIES:
                raise ValueError(
                    f"penalty={self.penalty!r} is unknown. Use None, "
                    f"{', '.join(map(repr, PENALTIES))}, or an operator or matrix L."
                )
            vars(self)["penalty"] = PENALTIES[self.penalty]
        if self.bounds is not None:
            if not (isinstance(self.bounds, tuple | list | np.ndarray) and len(self.bounds) == 2):
                raise TypeError(
                    f"bounds={reprlib.repr(self.bounds)} is not a pair. Pass (low, high), with "
                    "None for an open end, as in bounds=(0, None)."
                )
            if all(bound is None for bound in self.bounds):
                vars(self)["bounds"] = None
        if self.prior is not None and (self.penalty is not None or self.bounds is not None):
            raise ValueError(
                "prior cannot be combined with penalty or bounds. An invertible prior P is the "
                "same as penalty=P⁻¹, which can."
            )

    def without_objects(self) -> Options:
        """Return a copy that a result can keep without keeping the caller's objects alive."""
        return replace(self, x0=None, weights=None, prior=None, callback=None)

    def require_reachable(self, eps: float) -> None:
        for name, least in (("rtol", 16 * eps), ("alpha_rtol", 512 * max(eps, 1e-14))):
            if getattr(self, name) < least:
                wider = ", or make A and y float64" if eps > 1e-10 else ""
                raise ValueError(
                    f"{name}={getattr(self, name):g} cannot be reached with a precision of "
                    f"{eps:.1e}. Use {name}={1.05 * least:.1e} or more{wider}."
                )


def _not_negative(name: str, value: Any) -> float:
    return number(name, value, zero=True)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "eta": _not_negative,
    "eta_rel": _not_negative,
    "alpha_max": number,
    "norm": number,
    "max_memory": lambda name, value: value if value == math.inf else _not_negative(name, value),
    "threads": count,
}


def shows_options(*, without: tuple[str, ...] = ()) -> Callable[[F], F]:
    """Make `help` and completion list each option in the place of a function's ``**options``."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        taken = {*without, *(p.name for p in own)}
        more = [p for p in inspect.signature(Options).parameters.values() if p.name not in taken]
        function.__signature__ = signature.replace(parameters=own + more)  # type: ignore[attr-defined]
        return function

    return decorate
