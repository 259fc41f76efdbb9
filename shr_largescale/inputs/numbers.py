"""Checks on single numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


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
