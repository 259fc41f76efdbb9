"""Bounds: low ≤ x ≤ high at each point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .base import Array, Term


@dataclass(frozen=True)
class Box(Term):
    """Zero within the bounds, and infinite outside. Each is None, a number, or shaped like x."""

    low: Any
    high: Any

    def value(self, v: Array) -> float:
        is_inside = np.array_equal(self.prox(v), v)
        return 0.0 if is_inside else math.inf

    def prox(self, v: Array, step: float = 1.0) -> Array:
        """Return the nearest point within the bounds, whatever the step."""
        return np.clip(v, self.low, self.high)

    def mapped(self, function: Callable[[Any], Any]) -> Box:
        """Return the box with an increasing ``function`` applied to each bound."""
        low = None if self.low is None else function(self.low)
        high = None if self.high is None else function(self.high)
        return Box(low, high)
