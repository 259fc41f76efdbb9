"""D, the forward differences that are zero at the far edge, over the last axes of an array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .base import Array, Penalty


class Differences(Penalty):
    """A penalty with L = D."""

    def forward(self, x: Array) -> Array:
        return gradient(x, x.ndim - 1)

    def adjoint(self, v: Array) -> Array:
        return gradient_adjoint(v)

    def symbol(self, dims: tuple[int, ...]) -> Array:
        return laplacian_eigenvalues(dims)

    def periodic_symbol(self, frequencies: Sequence[Array]) -> Array:
        return np.asarray(sum(4 * np.sin(omega / 2) ** 2 for omega in frequencies))


def gradient(x: Array, ndim: int) -> Array:
    """Return Dx over the last ``ndim`` axes, with shape ``(ndim, *x.shape)``."""
    result = np.empty((ndim, *x.shape), x.dtype)
    flat = x.reshape(-1)
    stride = 1
    for axis in range(-1, -ndim - 1, -1):
        # One contiguous pass is faster than a pass for each row. It is wrong only at the far edge.
        np.subtract(flat[stride:], flat[:-stride], out=result[axis].reshape(-1)[:-stride])
        result[axis][_along(axis, -1)] = 0
        stride *= x.shape[axis]
    return result


def gradient_adjoint(field: Array) -> Array:
    """Return Dᵀ of a field shaped like a result of `gradient`: minus its divergence."""
    result = np.zeros(field.shape[1:], field.dtype)
    for axis in range(-len(field), 0):
        near, far = _along(axis, slice(None, -1)), _along(axis, slice(1, None))
        result[near] -= field[axis][near]
        result[far] += field[axis][near]
    return result


def laplacian_eigenvalues(dims: Sequence[int]) -> NDArray[np.float64]:
    """Return the eigenvalues of DᵀD, shaped ``dims``, in the order of ``scipy.fft.dctn``.

    The eigenvectors are the cosines of the type-2 DCT. The first is the constant, with value 0.
    """
    total = np.zeros(dims)
    for axis, length in enumerate(dims):
        values = 4 * np.sin(np.pi * np.arange(length) / (2 * length)) ** 2
        total += values.reshape(length, *[1] * (len(dims) - axis - 1))
    return total


def _along(axis: int, index: int | slice) -> tuple[Any, ...]:
    """Return the index that applies ``index`` to a negative ``axis``."""
    return (..., index, *[slice(None)] * (-axis - 1))
