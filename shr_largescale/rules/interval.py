"""Interval arithmetic on arrays, so that a rule's formula carries its bounds with it."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np


class Interval:
    """Arrays ``lower`` and ``upper`` with the true values between them.

    NaN means that nothing is known, so every test on an interval is written to fail on it.
    """

    __slots__ = ("lower", "upper")

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = lower, upper

    @property
    def middle(self) -> Any:
        return self.lower / 2 + self.upper / 2

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lower[index], self.upper[index])

    def __neg__(self) -> Interval:
        return Interval(-self.upper, -self.lower)

    def __add__(self, other: Interval | float) -> Interval:
        other = _interval(other)
        return Interval(self.lower + other.lower, self.upper + other.upper)

    __radd__ = __add__

    def __sub__(self, other: Interval | float) -> Interval:
        return self + -other

    def __rsub__(self, other: float) -> Interval:
        return -self + other

    def __mul__(self, other: Interval | float) -> Interval:
        if not isinstance(other, Interval):
            ends = self.lower * other, self.upper * other
            return Interval(*(ends if other >= 0 else ends[::-1]))
        corners = [a * b for a in (self.lower, self.upper) for b in (other.lower, other.upper)]
        return Interval(reduce(np.minimum, corners), reduce(np.maximum, corners))

    __rmul__ = __mul__

    def __pow__(self, exponent: float) -> Interval:
        """For intervals that hold no negative number."""
        ends = self.lower**exponent, self.upper**exponent
        return Interval(*(ends if exponent >= 0 else ends[::-1]))

    def __truediv__(self, other: Interval) -> Interval:
        """For a divisor that holds no negative number."""
        return self * other**-1

    def neighbours(self) -> Interval:
        """Return the hull of each interval and the next."""
        return Interval(
            np.minimum(self.lower[:-1], self.lower[1:]), np.maximum(self.upper[:-1], self.upper[1:])
        )


def _interval(value: Interval | float) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)
