"""Bounds: low ≤ x ≤ high at each point."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Box(NamedTuple):
    """Each bound is None, a number, or an array shaped like x."""

    low: Any
    high: Any

    def project(self, x: NDArray[Any]) -> NDArray[Any]:
        """Return the nearest point within the bounds."""
        return np.clip(x, self.low, self.high)

    def excess(self, x: NDArray[Any]) -> NDArray[Any]:
        """Return what `project` takes off x."""
        inside = self.project(x)
        return np.subtract(x, inside, out=inside)

    def mapped(self, function: Callable[[Any], Any]) -> Box:
        """Return the box with an increasing ``function`` applied to each bound."""
        return Box(*(None if bound is None else function(bound) for bound in self))
