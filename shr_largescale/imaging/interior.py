"""Ending a solve for an object that the detector cuts off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..results.progress import Progress
from ..results.result import Result

_FIRST_LOOK = 64


class InteriorWatch:
    """A callback that stops the run once the field of view has settled, up to an offset.

    The data say next to nothing of that offset, or of what lies outside, so both drift for
    thousands of steps. The distance still to go is taken to be the change over the last half of
    the run. ``callback`` is the caller's own.
    """

    def __init__(
        self, inside: NDArray[np.bool_], rtol: float, callback: Callable[[Progress], object] | None
    ) -> None:
        self._inside, self._rtol, self._callback = inside, rtol, callback
        self._due, self._seen = _FIRST_LOOK, list[NDArray[Any]]()
        self._distance = np.inf

    def __call__(self, progress: Progress) -> object:
        answer = self._callback(progress) if self._callback else None
        if progress.iterations >= self._due:
            self._due = int(self._due * 2**0.5)
            self._seen = [*self._seen[-2:], progress.x[self._inside]]
            first, last = self._seen[0], self._seen[-1]
            if len(self._seen) == 3 and last.any():
                self._distance = float(np.std(last - first) / np.sqrt(np.mean(last**2)))
        return self._distance <= self._rtol or answer

    def verdict(self, result: Result) -> Result:
        if self._distance > self._rtol:
            return result
        return replace(result, status="converged", converged=True, x_error_bound=self._distance)
