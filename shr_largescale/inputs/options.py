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
from ..terms import PENALTIES, Penalty, PenaltyTerm, Sparse

F = TypeVar("F", bound=Callable[..., Any])

_LIKELIHOODS = ("gaussian", "poisson", "huber")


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
        # The class is frozen, so the checked values are stored through its dictionary.
        fields = vars(self)
        fields["penalty"] = _as_penalty(self.penalty)
        fields["bounds"] = _as_bounds(self.bounds)
        if not (isinstance(self.likelihood, str) and self.likelihood in _LIKELIHOODS):
            raise ValueError(
                f'likelihood={self.likelihood!r} is not "gaussian", "poisson" or "huber".'
            )
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback={self.callback!r} cannot be called; pass a function.")
        self._refuse_conflicts()

        if self.rtol is None:
            fields["rtol"] = 1e-3 if self.is_quadratic else 1e-2
        if self.maxiter is None:
            fields["maxiter"] = 10_000
        fields["rule"] = as_rule(self.rule)
        fields["alpha_rtol"] = number("alpha_rtol", self.alpha_rtol)
        for name, check in _CHECKS.items():
            if fields[name] is not None:
                fields[name] = check(name, fields[name])
        if self.alpha_max and self.rule.limit and not self.rule.is_fixed:
            require_order(self.rule, self.alpha_max)

    @property
    def has_quadratic_penalty(self) -> bool:
        """Whether the penalty is ‖Lx‖² for some L, as it is for None, an operator or a matrix."""
        if isinstance(self.penalty, PenaltyTerm):
            return self.penalty.is_quadratic
        return not isinstance(self.penalty, Penalty | Sparse)

    @property
    def is_quadratic(self) -> bool:
        """Whether the whole objective is quadratic, so that the solution is linear in y."""
        return self.has_quadratic_penalty and self.bounds is None and self.likelihood == "gaussian"

    def _refuse_conflicts(self) -> None:
        if self.eta is not None and self.eta_rel is not None:
            raise ValueError(
                f"eta={self.eta!r} and eta_rel={self.eta_rel!r} both give the error of A; pass "
                "only one."
            )
        if self.prior is None:
            return
        if self.penalty is not None or self.bounds is not None:
            raise ValueError(
                "prior cannot be combined with penalty or bounds. An invertible prior P is the "
                "same as penalty=P⁻¹, which can."
            )
        if self.likelihood != "gaussian":
            raise ValueError(
                f'prior cannot be combined with likelihood="{self.likelihood}"; use a penalty.'
            )

    def without_objects(self) -> Options:
        """Return a copy that a result can keep without keeping the caller's objects alive."""
        return replace(self, x0=None, weights=None, prior=None, callback=None)

    def require_reachable(self, eps: float) -> None:
        """Refuse a tolerance that rounding errors of the relative size ``eps`` would not allow."""
        for name, least in (("rtol", 16 * eps), ("alpha_rtol", 512 * max(eps, 1e-14))):
            if getattr(self, name) < least:
                wider = ", or make A and y float64" if eps > 1e-10 else ""
                raise ValueError(
                    f"{name}={getattr(self, name):g} cannot be reached with a precision of "
                    f"{eps:.1e}. Use {name}={1.05 * least:.1e} or more{wider}."
                )


def _as_penalty(penalty: Any) -> Any:
    """Return the term that a name stands for. Anything else is checked once A is known."""
    if isinstance(penalty, type) and issubclass(penalty, Penalty | Sparse):
        raise TypeError(f"penalty={penalty.__name__} is a class; pass an instance of it.")
    if not isinstance(penalty, str):
        return penalty
    if penalty not in PENALTIES:
        raise ValueError(
            f"penalty={penalty!r} is unknown. Use None, {', '.join(map(repr, PENALTIES))}, an "
            "operator or matrix L, or an object from shr.penalties."
        )
    return PENALTIES[penalty]


def _as_bounds(bounds: Any) -> Any:
    """Return the pair, or None if both of its ends are open."""
    if bounds is None:
        return None
    if not (isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2):
        raise TypeError(
            f"bounds={reprlib.repr(bounds)} is not a pair. Pass (low, high), with None for an open "
            "end, as in bounds=(0, None)."
        )
    if all(bound is None for bound in bounds):
        return None
    return bounds


def _not_negative(name: str, value: Any) -> float:
    return number(name, value, zero=True)


def _bytes(name: str, value: Any) -> float:
    if value == math.inf:
        return math.inf
    return _not_negative(name, value)


# The check for each option that is a number unless it is None.
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "rtol": number,
    "maxiter": count,
    "eta": _not_negative,
    "eta_rel": _not_negative,
    "alpha_max": number,
    "norm": number,
    "max_memory": _bytes,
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
