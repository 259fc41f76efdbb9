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
    """P and its adjoint on arrays of shape (columns, unknowns), and the null space of L."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    null_space: Sequence[Array]


def by_cosines(symbol: Array, dtype: Any) -> Inverse:
    """Invert a named penalty. z holds DCT coefficients, so a product takes one transform."""
    values = np.sqrt(symbol)
    dims = symbol.shape
    gain = np.divide(1, values, out=np.zeros(dims), where=values > 0).astype(dtype)
    axes = range(1, 1 + len(dims))

    def forward(z: Array) -> Array:
        scaled = gain * z.reshape(-1, *dims)
        return scipy.fft.idctn(scaled, axes=axes, norm="ortho", overwrite_x=True).reshape(z.shape)

    def adjoint(x: Array) -> Array:
        coefficients = scipy.fft.dctn(x.reshape(-1, *dims), axes=axes, norm="ortho")
        return (gain * coefficients).reshape(x.shape)

    constant = np.full(values.size, values.size**-0.5, dtype)
    return Inverse(forward, adjoint, null_space=[constant])


def by_svd(L: Array) -> Inverse:
    """Invert a small matrix, for the dense path."""
    _, values, right = scipy.linalg.svd(L, full_matrices=L.shape[0] < L.shape[1])
    rank = int((values > values[0] * max(L.shape) * np.finfo(float).eps).sum())
    inverse = np.zeros_like(right)
    inverse[:rank] = right[:rank].conj() / values[:rank, None]
    return Inverse(
        forward=lambda z: z @ inverse,
        adjoint=lambda x: x @ inverse.conj().T,
        null_space=list(right[rank:].conj()),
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
        self._inverse = inverse
        self._columns = columns
        self.shape = like.size, like.size
        self.dtype = like.dtype

        # Each vector here holds the same null vector of L in every column.
        units = (1, 1j) if like.dtype.kind == "c" else (1,)
        null_vectors = [
            np.tile(unit * vector, columns).astype(like.dtype)
            for vector in inverse.null_space
            for unit in units
        ]
        images = [np.array(A.forward(vector)) for vector in null_vectors]
        data_type = np.result_type(data, *images[:1])

        # An SVD of the images, column by column, gives the orthonormal q_j and the n_j for them.
        left, values, q = np.linalg.svd(self._parts(images, data.size, data_type), False)
        visible = values > unseen
        q *= visible[..., None]
        combinations = left / np.where(visible, values, np.inf)[:, None]
        self._null = combinations.mT @ self._parts(null_vectors, like.size, like.dtype)

        back = [np.array(A.adjoint(each.ravel().view(data_type))) for each in q.swapaxes(0, 1)]
        self._back = self._parts(back, like.size, like.dtype)
        """The vectors A*q_j."""

        along = q @ self._parts([data], data.size, data_type).mT
        self.fitted = (along.mT @ self._null).ravel().view(like.dtype)
        self.residual = data - (along.mT @ q).ravel().view(data_type)
        self.freedom = math.ceil(visible.sum() / len(units))
        self.is_unique = visible.sum() == columns * len(null_vectors)

    def matvec(self, z: Array) -> Array:
        """Return Pz − Σ n_j ⟨A*q_j, Pz⟩."""
        x = self._inverse.forward(z.reshape(self._columns, -1))
        return self._projected(x, self._null, self._back).ravel()

    def rmatvec(self, x: Array) -> Array:
        """Return P*(x − Σ A*q_j ⟨n_j, x⟩)."""
        x = self._projected(x.reshape(self._columns, -1), self._back, self._null)
        return self._inverse.adjoint(x).ravel()

    def _projected(self, x: Array, onto: Array, along: Array) -> Array:
        """Return x − Σ onto_j ⟨along_j, x⟩, for each column."""
        parts = np.ascontiguousarray(x, self.dtype).view(onto.dtype)[:, None]
        parts = parts - (parts @ along.mT) @ onto
        return parts[:, 0].view(self.dtype)

    def _parts(self, vectors: Sequence[Array], size: int, dtype: Any) -> Array:
        """Return real numbers with the axes (column, vector, entry)."""
        stacked = np.array(vectors, dtype).reshape(
            len(vectors), self._columns, size // self._columns
        )
        return stacked.view(np.finfo(dtype).dtype).swapaxes(0, 1)
