"""The compiled loop of `BeamGram`. Importing this module needs Numba.

It solves (I + WSW)d = r along each line of a detector, where W is diagonal and

    S[i, j] = white·δ[i, j] + Σₖ variances[k]·decays[k]^|i − j|.

That matrix is the covariance of r = W(Σₖ zₖ + white noise) + noise of variance 1, where each zₖ is
an autoregressive process of the first order. So the Kalman filter factors it as LDLᵀ, in a time
that is proportional to the length of the line. The pass forward applies D⁻¹L⁻¹, and the pass
backward L⁻ᵀ. Each pass is a recurrence, so the inner loops run across a block of lines instead.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays.compiled import compiled
from .base import Array

_BLOCK = 64  # lines


def solved(values: Array, weights: Array, white: float, variances: Array, decays: Array) -> Array:
    """Return d for r = ``values``, of shape (lines, bins). ``variances`` has one row for each line.

    ``weights`` has one line for each of r, or one for all.
    """
    dtype = values.dtype
    count = len(decays)
    bins = values.shape[1]
    result = np.empty(values.shape, dtype)
    arrays = (np.require(each, dtype, ["C", "W"]) for each in (values, weights, variances, decays))
    shapes = {
        "r": (bins,),
        "w": (bins,),
        "gains": (bins, count),
        "covariance": (count, count),
        "mean": (count,),
        "renewal": (count,),
        "shared": (count,),
        "precision": (),
    }
    room = {name: np.empty((*shape, _BLOCK), dtype) for name, shape in shapes.items()}
    _solve(result, dtype.type(white), *arrays, **room)
    return result


@compiled
def _solve(
    result: Any,
    white: Any,
    values: Any,
    weights: Any,
    variances: Any,
    decays: Any,
    r: Any,
    w: Any,
    gains: Any,
    covariance: Any,
    mean: Any,
    renewal: Any,
    shared: Any,
    precision: Any,
) -> None:
    """The arrays from ``r`` on are room for one block, whose lines are on their last axis."""
    one = result.dtype.type(1)
    bins = values.shape[1]
    count = len(decays)
    for first in range(0, len(values), _BLOCK):
        lines = min(_BLOCK, len(values) - first)
        for n in range(lines):
            own = (first + n) % len(weights)
            for i in range(bins):
                r[i, n] = values[first + n, i]
                w[i, n] = weights[own, i]
            for j in range(count):
                mean[j, n] = 0
                renewal[j, n] = variances[first + n, j] * (one - decays[j] * decays[j])
                for k in range(count):
                    covariance[j, k, n] = variances[first + n, j] * (j == k)

        for i in range(bins):
            # r becomes the innovation, and ``shared`` the covariance of each process with that.
            for n in range(lines):
                precision[n] = white * w[i, n]
            for j in range(count):
                for n in range(lines):
                    r[i, n] -= w[i, n] * mean[j, n]
                    shared[j, n] = 0
                for k in range(count):
                    for n in range(lines):
                        shared[j, n] += w[i, n] * covariance[j, k, n]
                for n in range(lines):
                    precision[n] += shared[j, n]
            for n in range(lines):
                precision[n] = one / (one + w[i, n] * precision[n])

            # The processes take in this bin, and move on to the next.
            for j in range(count):
                decay = decays[j]
                for n in range(lines):
                    gains[i, j, n] = shared[j, n] * precision[n]
                    mean[j, n] = decay * (mean[j, n] + gains[i, j, n] * r[i, n])
                for k in range(count):
                    both = decay * decays[k]
                    for n in range(lines):
                        left = covariance[j, k, n] - gains[i, j, n] * shared[k, n]
                        covariance[j, k, n] = both * left
                for n in range(lines):
                    covariance[j, j, n] += renewal[j, n]
            for n in range(lines):
                r[i, n] *= precision[n]

        for j in range(count):
            for n in range(lines):
                mean[j, n] = 0
        for i in range(bins - 1, -1, -1):
            for j in range(count):
                for n in range(lines):
                    r[i, n] -= gains[i, j, n] * mean[j, n]
            for j in range(count):
                decay = decays[j]
                for n in range(lines):
                    mean[j, n] = decay * (mean[j, n] + w[i, n] * r[i, n])

        for n in range(lines):
            for i in range(bins):
                result[first + n, i] = r[i, n]
