"""A cheap likeness of B*B for any operator B, from its response to two images.

One part is diagonal in the cosine basis, and is exact for a shift-invariant B with mirrored edges.
The other is diagonal in space. It shows the points that B hardly sees, such as those under a mask
or beyond the frame of a photograph, where the first part is far too large.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from ..arrays.threads import thread_count

Array = NDArray[Any]

# One probe gives each value with an error as large as itself, so about this many are averaged.
_NEIGHBOURS = 25


class Response(NamedTuple):
    """The size of B*B at each frequency and at each point. Either may be one number for all."""

    spectrum: Any
    coverage: Any


def measure(normal: Callable[[Array], Array], like: Array) -> Response:
    """Return the response of B*B, given as ``normal``, on arrays of shape (columns, *dims)."""
    real = like.real.dtype
    signs = np.random.default_rng(0).integers(2, size=like.shape[1:], dtype=np.int8) * 2 - 1
    noise = from_cosines(np.broadcast_to(signs, like.shape).astype(real))
    echo = normal(noise.astype(like.dtype, copy=False))
    # The mean square of an entry is the squared norm of that row of B*B.
    spectrum = np.sqrt(_averaged(np.abs(to_cosines(echo)) ** 2, _NEIGHBOURS))
    # The row sums are free of noise, but bound the rows only if B*B has no negative entries.
    sums, echo = np.abs(normal(np.ones_like(like))), np.abs(echo)
    unexplained = np.maximum(echo - np.abs(noise).max() * sums, 0)
    sums += _averaged(unexplained, _NEIGHBOURS)
    # A point that is seen with a weak gain w has a row sum like w, but a diagonal like w².
    return Response(spectrum, sums * np.minimum(sums / (sums.mean() or 1.0), 1))


def to_cosines(x: Array) -> Array:
    return scipy.fft.dctn(x, axes=range(1, x.ndim), norm="ortho", workers=thread_count())


def from_cosines(x: Array) -> Array:
    """The inverse of `to_cosines`. It uses up x."""
    axes = range(1, x.ndim)
    return scipy.fft.idctn(x, axes=axes, norm="ortho", overwrite_x=True, workers=thread_count())


def _averaged(values: Array, count: int) -> Array:
    """Return the mean of about ``count`` neighbours of each entry, within its column."""
    ndim = values.ndim - 1
    width = 2 * round((count ** (1 / max(ndim, 2)) - 1) / 2) + 1
    for axis in range(1, values.ndim):
        # A running sum would bury the small values under the rounding of the large ones.
        values = scipy.ndimage.correlate1d(values, np.full(width, 1 / width), axis)
    return values
