"""A quadratic penalty ‖Lx‖² as the plain ‖z‖², by Eldén's change of variables.

Let P invert L away from its null space. Each Pz is completed by the null vector that best fits the
data, which takes the projection Pz − Σ n_j ⟨A*q_j, Pz⟩, where q_j = A n_j are orthonormal. Then
‖Lx‖ = ‖z‖, and the null space is fitted once, for every α. A stands for WA here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from ...krylov.bidiagonal import Products

Array = NDArray[Any]


class Inverse(NamedTuple):
    """P and its adjoint on arrays of shape (columns, unknowns), with what else is known of L."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    null_space: Sequence[Array]
    largest: float
    """‖L‖."""
    smallest: float
    """The least singular value of L above zero, which is 1 / ‖P‖."""


def by_cosines(symbol: Array, dtype: Any) -> Inverse:
    """Invert a named penalty. z holds DCT coefficients, so a product takes one transform."""
    values, dims = np.sqrt(symbol), symbol.shape
    gain = np.divide(1, values, out=np.zeros(dims), where=values > 0).astype(dtype)
    axes = range(1, 1 + len(dims))

    def forward(z: Array) -> Array:
        scaled = gain * z.reshape(-1, *dims)
        return scipy.fft.idctn(scaled, axes=axes, norm="ortho", overwrite_x=True).reshape(z.shape)

    def adjoint(x: Array) -> Array:
        return (gain * scipy.fft.dctn(x.reshape(-1, *dims), axes=axes, norm="ortho")).reshape(
            x.shape
        )

    constant = np.full(values.size, values.size**-0.5, dtype)
    return Inverse(forward, adjoint, [constant], values.max() or 1.0, 1 / (gain.max() or 1.0))


def by_svd(L: Array) -> Inverse:
    """Invert a small matrix, for the dense path."""
    _, values, right = scipy.linalg.svd(L, full_matrices=L.shape[0] < L.shape[1])
    rank = int((values > values[0] * max(L.shape) * np.finfo(float).eps).sum())
    inverse = np.zeros_like(right)
    inverse[:rank] = right[:rank].conj() / values[:rank, None]
    return Inverse(
        lambda z: z @ inverse,
        lambda x: x @ inverse.conj().T,
        list(right[rank:].conj()),
        values[0] or 1.0,
        values[rank - 1] if rank else 1.0,
    )


class StandardForm:
    """The map from z to x, as an operator on all columns at once.

    ``like`` is any x, and ``unseen`` is the gain below which A counts as zero on a null vector.

    Attributes
    ----------
    fitted, residual
        The null vector that best fits ``data``, and what it leaves of them.
    freedom
        The number of null vectors that A sees.
    is_unique
        Whether it sees them all.
    """

    # A may be linear over the reals alone, so real and imaginary parts count as unknowns apart.
    clinear = False

    def __init__(
        self, inverse: Inverse, A: Products, data: Array, like: Array, columns: int, unseen: float
    ) -> None:
        self._inverse, self._columns = inverse, columns
        self.shape, self.dtype = (like.size, like.size), like.dtype
        units = (1, 1j) if like.dtype.kind == "c" else (1,)
        null = [
            np.tile(u * n, columns).astype(like.dtype) for n in inverse.null_space for u in units
        ]
        images = [np.array(A.forward(n)) for n in null]
        kind = np.result_type(data, *images[:1])
        left, values, seen = np.linalg.svd(self._parts(images, data.size, kind), False)
        visible = values > unseen
        seen *= visible[..., None]
        self._null = (left / np.where(visible, values, np.inf)[:, None]).mT @ self._parts(
            null, like.size, like.dtype
        )
        back = [np.array(A.adjoint(q.ravel().view(kind))) for q in seen.swapaxes(0, 1)]
        self._back = self._parts(back, like.size, like.dtype)
        along = seen @ self._parts([data], data.size, kind).mT
        self.fitted = (along.mT @ self._null).ravel().view(like.dtype)
        self.residual = data - (along.mT @ seen).ravel().view(kind)
        self.freedom = math.ceil(visible.sum() / len(units))
        self.is_unique = visible.sum() == columns * len(null)

    def matvec(self, z: Array) -> Array:
        x = self._inverse.forward(z.reshape(self._columns, -1))
        return self._projected(x, self._null, self._back).ravel()

    def rmatvec(self, x: Array) -> Array:
        x = self._projected(x.reshape(self._columns, -1), self._back, self._null)
        return self._inverse.adjoint(x).ravel()

    def _projected(self, x: Array, onto: Array, along: Array) -> Array:
        parts = np.ascontiguousarray(x, self.dtype).view(onto.dtype)[:, None]
        return (parts - (parts @ along.mT) @ onto)[:, 0].view(self.dtype)

    def _parts(self, vectors: Sequence[Array], size: int, dtype: Any) -> Array:
        """Return real numbers with the axes (column, vector, entry)."""
        shape = len(vectors), self._columns, size // self._columns
        return np.array(vectors, dtype).reshape(shape).view(np.finfo(dtype).dtype).swapaxes(0, 1)
