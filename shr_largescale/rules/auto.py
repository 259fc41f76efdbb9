"""The default rule."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..checks import number
from .base import Objective, Rule, Scales, given
from .forms import Forms
from .heuristic import SH1

FLOOR = 5e-4  # of η‖A‖


@dataclass(frozen=True, kw_only=True)
class Auto(Rule):
    r"""The best rule we know. Its choice may improve between releases.

    It fits the noise and the decay of the signal to the spectrum of the data. That gives a window
    of α whose expected error is about the least, and the semi-heuristic functional of
    ``SH1("qo")`` chooses within it. The fit takes a second, shorter run from a random vector,
    which the operators of ``shr.imaging`` can often do without.

    Parameters
    ----------
    gamma : float, optional
        The lower limit. By default a multiple of :math:`\eta \|A\|`, and never below what the
        working precision resolves.
    window : tuple of two floats, optional
        The ends of the window. By default they are fitted, and ``result.rule`` shows them.
    """

    gamma: float | None = None
    window: tuple[float, float] | None = None

    limit_name = "gamma"
    penalty_reach = 1e10  # it searches only its window, so a wide range costs nothing

    def __post_init__(self) -> None:
        self._check("gamma")
        if self.window is None:
            return
        ends = [number("window", end) for end in self.window] if _is_pair(self.window) else None
        if not ends or ends[0] > ends[1]:
            raise ValueError(f"window={self.window!r} must be two numbers, the lower one first.")
        object.__setattr__(self, "window", tuple(ends))

    @property
    def needs_fit(self) -> bool:
        return self.window is None

    def fitted(self, window: tuple[float, float]) -> Rule:
        return replace(self, window=window)

    def resolved(self, scales: Scales) -> Rule:
        gamma = given(
            self.gamma, max(FLOOR * scales.effective_eta * scales.norm, scales.resolution)
        )
        window = self.window and (max(self.window[0], gamma), max(self.window[1], gamma))
        return replace(self, gamma=gamma, window=window)

    def narrowed(self, low: float, high: float) -> tuple[float, float]:
        start, stop = (min(max(end, low), high) for end in self.window or (low, high))
        return start, stop

    def objective(self, at: Forms, scales: Scales) -> Objective:
        effective = replace(scales, eta=scales.effective_eta)
        return SH1("qo").resolved(effective).objective(at, effective)


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2
