"""Operators for the ``prior`` argument."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pylops
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .inputs.operator import Structure


class Smoothness(pylops.LinearOperator):  # type: ignore[misc]
    """(I + ℓ²L)^(−1/2), which the DCT-II diagonalises. It is symmetric and has norm 1."""

    def __init__(self, dims: tuple[int, ...], lengths: NDArray[Any], dtype: DTypeLike) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dims, name="P")
        self._axes = tuple(np.flatnonzero(lengths))
        self._terms = np.ix_(
            *(
                (2 * length * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2
                for n, length in zip(dims, lengths, strict=True)
            )
        )
        self._gain: NDArray[Any] | None = None

    def _matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        spectrum = scipy.fft.dctn(np.reshape(x, self.dims), axes=self._axes, norm="ortho")
        gain = self._gain
        if gain is None or gain.dtype != spectrum.real.dtype:
            gain = functools.reduce(np.add, self._terms, np.ones(())) ** -0.5
            gain = self._gain = gain.astype(spectrum.real.dtype, copy=False)
        return scipy.fft.idctn(spectrum * gain, axes=self._axes, norm="ortho").ravel()

    _rmatvec = _matvec

    def shr_structure(self) -> Structure:
        return Structure(norm=1.0)


def smoothness_prior(
    dims: int | Sequence[int], length: ArrayLike = 1.0, *, dtype: DTypeLike = np.float64
) -> pylops.LinearOperator:
    r"""Return a prior that favours smooth signals, images or volumes.

    Parameters
    ----------
    dims : int or sequence of int
        The shape of x.
    length : float or sequence of float, optional
        The distance ℓ, in pixels, over which x is expected to be smooth. Give one for each axis
        if they differ; 0 leaves an axis, such as colour, alone.
    dtype : dtype, optional
        The type that it declares, which matters only when PyLops combines it with other operators.
        Its products keep the precision of their input.

    Returns
    -------
    pylops.LinearOperator
        For the ``prior`` argument of `solve`. It works on NumPy arrays.

    Notes
    -----
    The operator is :math:`P = (I + \ell^2 L)^{-1/2}`, with :math:`L` the finite-difference
    Laplacian with reflecting borders, applied by DCT. The penalty becomes
    :math:`\alpha (\|x\|^2 + \ell^2 \|\nabla x\|^2)`.
    """
    shape = tuple(np.atleast_1d(dims).tolist())
    if not shape or not all(isinstance(n, numbers.Integral) and int(n) > 0 for n in shape):
        raise ValueError(f"dims={dims!r} is not a shape; give positive integers, like A.dims.")
    lengths = np.asarray(length, float)
    if lengths.shape not in ((), (len(shape),)) or not all(0 <= x < math.inf for x in lengths.flat):
        raise ValueError(
            f"length={length!r} must be one finite number of pixels, at least 0, or one for each "
            f"of the {len(shape)} axes."
        )
    return Smoothness(shape, np.broadcast_to(lengths, len(shape)), dtype)
