"""Options and results that are pictures, for a solve on a grid that is wider than the picture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...results.result import Result


def with_margins(
    options: dict[str, Any], shape: tuple[int, ...], extend: Callable[[NDArray[Any]], NDArray[Any]]
) -> dict[str, Any]:
    """Return the options, with ``x0`` and ``bounds`` that are shaped like the picture extended."""

    def extended(name: str, value: Any) -> Any:
        if value is None or not np.ndim(value):
            return value
        try:
            return extend(np.broadcast_to(value, shape))
        except ValueError:
            raise ValueError(
                f"{name} has shape {np.shape(value)}; pass a number or the shape {shape}."
            ) from None

    changed = dict(options)
    if "x0" in options:
        changed["x0"] = extended("x0", options["x0"])
    if isinstance(options.get("bounds"), tuple | list):
        changed["bounds"] = tuple(extended("A bound", limit) for limit in options["bounds"])
    return changed


def cropped(result: Result, crop: Callable[[NDArray[Any]], NDArray[Any]]) -> Result:
    """Return the result with x cut back to the picture. The plots of its path do the same."""
    if result.path:
        earlier = result.path.crop
        result.path.crop = lambda x: crop(earlier(x))
    return replace(result, x=np.ascontiguousarray(crop(result.x)))
