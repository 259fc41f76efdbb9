"""What every rule provides."""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ..checks import number
from ..stored import Stored
from .forms import Forms
from .interval import Interval


@dataclass(frozen=True)
class Scales:
    """The sizes that make a rule's defaults free of units.

    ``eta`` is 0 if it is absent. ``damping`` is the squared gain of the prior on the finest
    detail, and ``weight_gain`` the typical gain of the weights, each over the largest. ``eps`` is
    the working precision. By default α goes up to ``reach`` times the square of ``norm``.
    ``total`` is ‖Wy‖ over ``data_norm``, which leaves out what x0 or a null space explains.
    """

    norm: float
    data_norm: float
    eta: float
    damping: float
    eps: float
    weight_gain: float = 1.0
    reach: float = 1.0
    total: float = 1.0

    @property
    def effective_eta(self) -> float:
        """η as it acts on fine detail, which a prior damps, and through the typical weight."""
        return self.eta * self.weight_gain * self.damping**0.5

    @property
    def resolution(self) -> float:
        """The α below which rounding decides x_α."""
        return max(1e-14, 8 * self.eps) * self.norm**2


class Objective(NamedTuple):
    """A rule's functional, and the quantity whose sign guides the search.

    For a rule that minimises, ``sign`` has the sign of the functional's derivative. Any other
    rule takes the largest α at which ``sign`` is not positive.
    """

    value: Interval
    sign: Interval


class Rule(Stored, abc.ABC):
    """Base class of the parameter choice rules.

    It is not meant to be subclassed by users. Its methods are the solvers' own, and may change.
    """

    minimises: ClassVar[bool] = True
    is_fixed: ClassVar[bool] = False
    penalty_reach: ClassVar[float] = 1e4
    """How far above ‖A‖²/‖L‖² it looks: a penalty is weak on a smooth x."""
    limit_name: ClassVar[str] = "alpha_min"

    @abc.abstractmethod
    def resolved(self, scales: Scales) -> Rule:
        """Return the rule with its defaults filled in."""

    @abc.abstractmethod
    def objective(self, at: Forms, scales: Scales) -> Objective:
        """Evaluate the resolved rule."""

    @property
    def limit(self) -> Any:
        """The lower end of the search, or None if it is left to the default."""
        return getattr(self, self.limit_name)

    @property
    def probe_seed(self) -> int | None:
        """The seed of the random vectors from which the rule needs a trace, if it needs one."""
        return None

    @property
    def needs_fit(self) -> bool:
        """Whether the rule waits for a window from the fit to the spectrum."""
        return False

    def fitted(self, window: tuple[float, float]) -> Rule:
        """Return the rule with that window."""
        return self

    def narrowed(self, low: float, high: float) -> tuple[float, float]:
        """Return the part of the interval that the rule searches."""
        return low, high

    def _check(self, *names: str, zero: bool = False) -> None:
        """Replace each named field that is set by a checked float."""
        for name in names:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name), zero=zero))


def given(value: float | None, default: float) -> float:
    return default if value is None else value
