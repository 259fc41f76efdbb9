"""Checks on single numbers and on lists of angles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .exceptions import InputWarning, warn


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return ``value`` as a finite float that is positive, or with ``zero`` not negative."""
    try:
        if isinstance(value, str | bytes | bool) or np.ndim(value) or np.iscomplexobj(value):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name}={value!r} is not a real number; pass a float.") from None
    if not (0 <= result < math.inf and (zero or result)):
        bound = "at least 0" if zero else "above 0"
        raise ValueError(f"{name}={result!r} is out of range; pass a finite number {bound}.")
    return result


def count(name: str, value: Any) -> int:
    """Return ``value`` as a positive integer. A whole float, such as 1e4, will do."""
    result = number(name, value)
    if not result.is_integer():
        raise ValueError(f"{name}={value!r} is not a whole number; pass a positive integer.")
    return int(result)


def angles(value: Any) -> NDArray[np.float64]:
    """Return a flat copy of ``value``. Warn if it looks like a count of angles, or like degrees."""
    theta = np.array(value)
    if theta.dtype.kind not in "iuf":
        raise TypeError(f"angles has entries of type {theta.dtype}; pass real numbers, in radians.")
    theta = theta.astype(float).ravel()
    if np.ma.is_masked(value) or not (theta.size and np.isfinite(theta).all()):
        raise ValueError("angles must hold at least one angle, and none NaN, infinite or masked.")
    if not np.ndim(value) and theta[0] > 1 and theta[0].is_integer():
        warn(
            f"angles={value!r} is one angle, in radians. If you meant that many angles, pass "
            f"np.linspace(0, np.pi, {theta[0]:.0f}, endpoint=False).",
            InputWarning,
        )
    elif look_like_degrees(theta):
        warn(
            f"angles run from {theta.min():.4g} to {theta.max():.4g}, and are taken as radians. If "
            "they are in degrees, pass np.radians(angles).",
            InputWarning,
        )
    return theta


def look_like_degrees(theta: NDArray[np.float64]) -> bool:
    """Whether angles reach past two turns if read as radians, but are an ordinary scan in degrees.

    A scan of many turns is let through if it takes golden-angle steps, or fine steps over a range
    that would be a mere sliver in degrees.
    """
    reach, span = np.abs(theta).max(), np.ptp(theta)
    steps = np.diff(np.unique(theta))
    golden = np.pi * (5**0.5 - 1) / 2 * np.array([1, 5**0.5 - 1])
    if steps.size and np.isclose(np.median(steps), golden, rtol=1e-3).any():
        return False
    return bool(4 * np.pi < reach <= 1080 and (span > 20 or not steps.size or steps.min() > 0.2))
