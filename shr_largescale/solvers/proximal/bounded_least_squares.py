"""Minimise ‖Mx − b‖ within bounds, for a small dense M.

SciPy's `nnls` is fast and exact, but takes only x ≥ 0. A shift and a change of sign let it take one
bound on each unknown. So each unknown keeps one of its two bounds, and changes to the other one if
the solution passes that. The bound that it gives up was not active, so each round raises the least
value, and no choice of bounds comes twice. A solution that passes no bound is the answer.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.optimize

from ...terms.base import Array

# A shift to a bound that is this many times further off than x is large would cost x its digits.
_FAR = 1e3


def bounded_least_squares(M: Array, b: Array, low: Array, high: Array) -> tuple[Array, float]:
    """Return the minimiser, and the least singular value of M that is more than rounding."""
    cutoff = np.finfo(float).eps * max(M.shape)
    unbounded, _, rank, values = scipy.linalg.lstsq(M, b, cutoff)
    least_value = float(values[rank - 1]) if rank else 1.0
    x = np.clip(unbounded, low, high)
    if np.array_equal(x, unbounded):
        return x, least_value

    # The side is 1 where the lower bound is kept, −1 for the upper one, and 0 for neither.
    side = np.where(x - low <= high - x, 1, -1)
    side[np.minimum(x - low, high - x) > _FAR * abs(x).max()] = 0
    while True:
        x = _with_one_bound_each(M, b, side, np.select([side > 0, side < 0], [low, high]))
        is_below = x < low
        is_above = x > high
        if not (is_below.any() or is_above.any()):
            return x, least_value
        side[is_below] = 1
        side[is_above] = -1


def _with_one_bound_each(M: Array, b: Array, side: Array, bound: Array) -> Array:
    """Solve for x = bound + side·z with z ≥ 0. An unknown with no bound is a difference of two."""
    is_free = side == 0
    signs = np.where(is_free, 1, side)
    matrix = np.hstack([M * signs, -M[:, is_free]])
    z, _ = scipy.optimize.nnls(matrix, b - M @ bound, maxiter=100 * matrix.shape[1])
    x = bound + signs * z[: len(side)]
    x[is_free] -= z[len(side) :]
    return x
