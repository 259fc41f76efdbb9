"""Products with a sparse matrix, split over threads. SciPy's kernels release the GIL."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .threads import side_by_side, thread_count

# Below this many entries for each thread, handing out the work costs more than it saves.
_ENTRIES_PER_THREAD = 200_000
# The products are bound by memory traffic, and each thread needs a vector of its own.
_MOST_THREADS = 4


def _default_threads(entries: int) -> int:
    return max(1, min(thread_count(), _MOST_THREADS, entries // _ENTRIES_PER_THREAD))


def _view(kind: Any, shape: tuple[int, int], *arrays: NDArray[Any]) -> Any:
    # SciPy's constructors copy an array that is a small view of a larger one.
    matrix = kind(shape, dtype=arrays[0].dtype)
    matrix.data, matrix.indices, matrix.indptr = arrays
    return matrix


class SparseProducts:
    """Blocks of rows with equal numbers of entries, sharing the memory of a CSR or CSC matrix."""

    def __init__(self, matrix: Any, dtype: np.dtype[Any], threads: int | None) -> None:
        self._transposed = matrix.format == "csc"
        rows = matrix.T if self._transposed else matrix
        if rows.format != "csr":  # cast first, or duplicate integer entries could overflow
            rows = scipy.sparse.coo_array(rows)
            rows = scipy.sparse.csr_array((rows.data.astype(dtype), rows.coords), shape=rows.shape)
        data, pointer = rows.data.astype(dtype, copy=False), rows.indptr
        threads = threads or _default_threads(rows.nnz)
        cuts = np.searchsorted(pointer, np.arange(1, threads) * (rows.nnz / threads))
        self._blocks = []
        for start, stop in itertools.pairwise(sorted({0, *cuts.tolist(), rows.shape[0]})):
            span, shape = slice(pointer[start], pointer[stop]), (stop - start, rows.shape[1])
            arrays = data[span], rows.indices[span], pointer[start : stop + 1] - pointer[start]
            self._blocks.append(
                (
                    slice(start, stop),
                    _view(scipy.sparse.csr_array, shape, *arrays),
                    _view(scipy.sparse.csc_array, shape[::-1], *arrays),
                )
            )

    def forward(self, x: Any) -> NDArray[Any]:
        return (self._columns if self._transposed else self._rows)(np.asarray(x))

    def adjoint(self, y: Any) -> NDArray[Any]:
        return (self._rows if self._transposed else self._columns)(np.asarray(y).conj()).conj()

    def _rows(self, x: NDArray[Any]) -> NDArray[Any]:
        parts = self._map(lambda span, block, transposed: block @ x)
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _columns(self, y: NDArray[Any]) -> NDArray[Any]:
        total, *others = self._map(lambda span, block, transposed: transposed @ y[span])
        with np.errstate(all="ignore"):
            for part in others:
                total += part
        return total

    def _map(self, product: Callable[..., NDArray[Any]]) -> list[NDArray[Any]]:
        return side_by_side([partial(product, *block) for block in self._blocks])
