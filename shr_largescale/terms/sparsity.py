"""The ℓ1 norm of x, or of a transform of x. It prefers a few entries that are not zero."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..krylov.bidiagonal import Products
from .base import Array
from .lengths import SumOfLengths


class L1(SumOfLengths):
    """‖x‖₁, the sum of the absolute values. Each entry counts as a vector of one component."""

    name = "l1"
    is_pointwise = True

    def forward(self, x: Array) -> Array:
        return x[None].copy()

    def adjoint(self, v: Array) -> Array:
        return v[0].copy()

    def symbol(self, dims: tuple[int, ...]) -> Array:
        return np.ones((1,) * len(dims))

    def periodic_symbol(self, frequencies: Sequence[Array]) -> Array:
        return np.ones(())


@dataclass(frozen=True, eq=False)
class Sparse:
    """The penalty ‖Tx‖₁, for an x of which a transform T has few large entries.

    Parameters
    ----------
    transform : operator, sparse matrix or array
        T, which takes arrays of the shape ``A.dims``. It need not be square or orthogonal. It may
        be complex, as a Fourier transform is; x is still real if A and y are.

    Examples
    --------
    >>> import numpy as np, scipy.fft, shr_largescale as shr
    >>> cosines = scipy.fft.dct(np.eye(200), axis=0, norm="ortho")
    >>> y = np.random.default_rng(0).normal(10 * cosines[7] + 5 * cosines[30], 0.1)
    >>> x = shr.solve(np.eye(200), y, penalty=shr.penalties.Sparse(cosines)).x
    >>> np.flatnonzero(abs(cosines @ x) > 1)
    array([ 7, 30])
    """

    transform: Any

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of T. Like any operator, this penalty fits only one size of x."""
        return tuple(np.shape(self.transform))


class TransformL1(SumOfLengths):
    """‖Tx‖₁ for the user's T, whose ``products`` take a flat x. ``shape`` is (columns, *dims)."""

    def __init__(self, products: Products, shape: tuple[int, ...]) -> None:
        self._products = products
        self._shape = shape

    def forward(self, x: Array) -> Array:
        return np.array(self._products.forward(x.reshape(-1)))[None]

    def adjoint(self, v: Array) -> Array:
        return np.array(self._products.adjoint(v[0])).reshape(self._shape)
