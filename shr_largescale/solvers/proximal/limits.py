"""The range within which a proximal run may move α."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from ...inputs.options import Options
from ...rules import Auto

# Unless the user sets limits, α stays within this factor of its first value.
_REACH = 1e7


class Limits(NamedTuple):
    """The least and the greatest α, in the units of the objective."""

    low: float
    high: float
    is_low_given: bool
    """Whether the lower limit is the user's."""

    @classmethod
    def of(cls, options: Options, unit: float, first: float) -> Limits:
        """``unit`` is that of α, and ``first`` the α with which the iteration would start."""
        low = options.rule.limit or 0
        high = options.alpha_max or math.inf
        if isinstance(options.rule, Auto):
            low, high = options.rule.narrowed(low, high)
        low /= unit
        high /= unit
        is_low_given = low > 0
        if not is_low_given:
            low = min(first / _REACH, high)
        if high == math.inf:
            high = max(first * _REACH, low)
        return cls(low, high, is_low_given)

    def clipped(self, alpha: float) -> float:
        return min(max(alpha, self.low), self.high)

    def reached(self, alpha: float) -> Literal["lower", "upper"] | None:
        """Return the limit at which α lies, if any."""
        if alpha >= self.high:
            return "upper"
        if alpha <= self.low:
            return "lower"
        return None
