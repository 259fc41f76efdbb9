"""D, the forward differences over the last axes of an array.

Along each axis, (Dx)[i] = x[i + 1] − x[i], and the difference at the far edge is zero. With that
edge, DᵀD is the Laplacian with mirrored edges, which the discrete cosine transform diagonalises.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .base import Array, PenaltyTerm


class Differences(PenaltyTerm):
    """A penalty with L = D."""

    def forward(self, x: Array) -> Array:
        return gradient(x, x.ndim - 1)

    def adjoint(self, v: Array) -> Array:
        return gradient_adjoint(v)

    def symbol(self, dims: tuple[int, ...]) -> Array:
        return laplacian_eigenvalues(dims)

    def periodic_symbol(self, frequencies: Sequence[Array]) -> Array:
        return periodic_laplacian_eigenvalues(frequencies)


def gradient(x: Array, ndim: int) -> Array:
    """Return Dx over the last ``ndim`` axes, with shape ``(ndim, *x.shape)``."""
    result = np.empty((ndim, *x.shape), x.dtype)
    flat = x.reshape(-1)
    stride = 1
    for axis in range(-1, -ndim - 1, -1):
        # One contiguous pass is faster than a pass for each row. It is wrong only at the far edge.
        np.subtract(flat[stride:], flat[:-stride], out=result[axis].reshape(-1)[:-stride])
        result[axis][along(axis, -1)] = 0
        stride *= x.shape[axis]
    return result


def gradient_adjoint(field: Array) -> Array:
    """Return Dᵀ of a field shaped like a result of `gradient`: minus its divergence."""
    result = np.zeros(field.shape[1:], field.dtype)
    for axis in range(-len(field), 0):
        near = along(axis, slice(None, -1))
        far = along(axis, slice(1, None))
        result[near] -= field[axis][near]
        result[far] += field[axis][near]
    return result


def laplacian_eigenvalues(dims: Sequence[int]) -> NDArray[np.float64]:
    """Return the eigenvalues of DᵀD, shaped ``dims``, in the order of ``scipy.fft.dctn``.

    The eigenvectors are the cosines of the type-2 DCT. The first is the constant, with value 0.
    """
    frequencies = np.ix_(*(np.pi * np.arange(length) / length for length in dims))
    return periodic_laplacian_eigenvalues(frequencies)


def periodic_laplacian_eigenvalues(frequencies: Sequence[Array]) -> Array:
    """Return Σ 4·sin²(ω/2), for the frequencies ω along each axis in radians a point."""
    return np.asarray(sum(4 * np.sin(omega / 2) ** 2 for omega in frequencies))


def along(axis: int, index: int | slice) -> tuple[Any, ...]:
    """Return the index that applies ``index`` to a negative ``axis``."""
    return (..., index, *[slice(None)] * (-axis - 1))
