"""Robust estimates of noise, and the one test of significance."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.special

FALSE_ALARMS = 1e-3
"""The chance that a test finds a fault in sound data, if their errors are as we take them to be."""

# They never quite are, as the errors of a model are not independent. So every standard error is
# taken to be this many times as large as it was estimated.
_MARGIN = 1.5
_MEDIAN_SIZE = float(scipy.special.ndtri(0.75))  # of a standard normal variable


class Estimate(NamedTuple):
    value: Any
    error: Any
    """One standard error."""


def robust_std(deviations: Any, axis: Any = None) -> Any:
    """Return the standard deviation of normal values about 0, from the median of their sizes."""
    return np.median(np.abs(deviations), axis=axis) / _MEDIAN_SIZE


def noise_level(values: Any) -> float:
    """Estimate white noise from the second differences along the last axis, which hide a signal."""
    if values.shape[-1] < 3:
        return 0.0
    return float(robust_std(np.diff(values, 2)) / np.sqrt(6))


def is_significant(chi_square: Any, freedom: Any = 1, tests: int = 1) -> Any:
    """Whether a sum of ``freedom`` squared errors, each over its variance, is more than chance.

    If it is one of several ``tests``, they share the rate of false alarms.
    """
    return chi_square > critical_value(freedom, tests)


def critical_value(freedom: Any = 1, tests: int = 1) -> Any:
    """Return the χ² above which `is_significant` holds."""
    return _MARGIN**2 * scipy.special.chdtri(np.maximum(freedom, 1), FALSE_ALARMS / tests)


def most_are_significant(estimates: Estimate) -> bool:
    """Whether some estimates scatter more than their errors allow, leaving aside a few of them."""
    ratios = np.ravel(estimates.value / estimates.error)
    return bool(is_significant(len(ratios) * robust_std(ratios) ** 2, len(ratios)))
