"""The user's ``build``, with the names, the start and the limits of its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..terms.base import Array


class Family:
    """A point is an array of the parameters, in the order of ``names``."""

    def __init__(self, build: Callable[..., Any], start: Any, limits: Any) -> None:
        if not callable(build) or hasattr(build, "matvec"):
            raise TypeError("build must be a function from the parameters to an operator.")
        if not (isinstance(start, Mapping) and start):
            raise TypeError(f"start={start!r} is not a dict of parameters, such as {{'width': 2}}.")
        if not isinstance(limits := {} if limits is None else limits, Mapping):
            raise TypeError(f"limits={limits!r} is not a dict, such as {{'width': (1, None)}}.")
        if unknown := [name for name in limits if name not in start]:
            raise ValueError(f"limits names {unknown}, but start has only {list(start)}.")
        self._build = build
        self.names = list(start)
        rows = [_read(name, value, limits.get(name, (None, None))) for name, value in start.items()]
        self.start, self.low, self.high = np.transpose(rows)
        self.first = build(**self.named(self.start))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def __call__(self, point: Array) -> Any:
        """Return the operator, or None if the limits or ``build`` refuse the point."""
        if np.array_equal(point, self.start):
            return self.first
        if ((point < self.low) | (point > self.high)).any():
            return None
        try:
            A = self._build(**self.named(point))
        except Exception:
            return None
        if A is not None and tuple(A.shape) != tuple(self.first.shape):
            raise ValueError(
                f"build returned the shape {A.shape} for {self.named(point)}, and "
                f"{self.first.shape} at the start. Keep the grids and any kernel's size fixed."
            )
        return A

    def toward(self, point: Array, step: Array) -> tuple[Array, Any]:
        """Go as much of ``step`` as is allowed. Return that point and its operator."""
        step = np.clip(point + step, self.low, self.high) - point
        for share in 0.5 ** np.arange(6):
            there = np.clip(point + share * step, self.low, self.high)
            if (A := self(there)) is not None:
                return there, A
        return point, self(point)


def _read(name: str, value: Any, limits: Any) -> tuple[float, float, float]:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not math.isfinite(value):
        raise TypeError(f"start[{name!r}]={value!r} is not a finite real number.")
    if not (isinstance(limits, tuple | list) and len(limits) == 2):
        raise TypeError(f"limits[{name!r}]={limits!r} is not a pair. Use None for an open end.")
    low = -math.inf if limits[0] is None else float(limits[0])
    high = math.inf if limits[1] is None else float(limits[1])
    if not (low <= value <= high and low < high):
        raise ValueError(f"start[{name!r}]={value!r} is not within its limits, {limits!r}.")
    return float(value), low, high
