"""Signs that an array is not the sinogram that it was passed as."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting
from .departures import filled


def warn_of_mistakes(sinogram: NDArray[Any]) -> None:
    """Warn of counts, a wrong sign, or a square sinogram that is transposed."""
    values = filled(sinogram, ~np.isfinite(sinogram))
    if min(values.shape) < 8:
        return
    low, high = np.quantile(values, [0.01, 0.99])
    if _transposed(values):
        warn(
            "The sinogram looks transposed: its columns have equal sums, as views do, and its "
            "rows do not. The angles come first, so pass sinogram.T.",
            InputWarning,
        )
    elif low < -3 * abs(high):
        message = Message(
            "The sinogram is negative. It must be minus the logarithm of the share of the beam "
            "that came through; ",
            Setting("flats", code="Scan.from_counts"),
            " works that out.",
        )
        warn(message, InputWarning)
    elif low >= 0 and _brightest_at_the_ends(values, low, high):
        message = Message(
            "The sinogram is highest at the detector's ends, so it looks like raw counts or "
            "transmission, not line integrals. Pass ",
            Setting("flats", code="Scan.from_counts(data, flats, darks, angles)"),
            ".",
        )
        warn(message, InputWarning)


def _transposed(values: NDArray[Any]) -> bool:
    if len(values) != values.shape[1]:
        return False
    rows, columns = (np.ptp(np.quantile(values.sum(axis), [0.1, 0.9])) for axis in (1, 0))
    # The first and the last view of a true sinogram are not empty, as the detector's ends are.
    return bool(rows > 5 * columns and np.abs(values[[0, -1]]).mean() < np.abs(values).mean())


def _brightest_at_the_ends(values: NDArray[Any], low: float, high: float) -> bool:
    width = max(2, values.shape[1] // 32)
    ends = min(np.median(values[:, :width]), np.median(values[:, -width:]))
    middle = np.median(np.quantile(values[:, width:-width], 0.02, axis=1))
    noise = np.median(np.abs(np.diff(values[:, :width], axis=0)))
    return bool(ends > low + 0.6 * (high - low) and middle < ends - 4 * noise)
