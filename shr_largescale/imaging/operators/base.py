"""What the imaging operators share: one precision, shaped arrays, and a check on memory."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
from numpy.typing import DTypeLike, NDArray

from ...arrays.memory import machine_memory

Array = NDArray[Any]


class RealOperator(pylops.LinearOperator):  # type: ignore[misc]
    """An operator with real entries, whose products are computed and returned in its own type.

    A subclass maps real arrays of that type between the shapes ``dims`` and ``dimsd``. It changes
    neither its argument nor itself, and returns fresh memory.
    """

    @abstractmethod
    def _forward(self, x: Array) -> Array: ...

    @abstractmethod
    def _backward(self, y: Array) -> Array: ...

    def _matvec(self, x: Array) -> Array:
        return self._product(self._forward, np.asarray(x).reshape(self.dims))

    def _rmatvec(self, y: Array) -> Array:
        return self._product(self._backward, np.asarray(y).reshape(self.dimsd))

    def _product(self, apply: Callable[[Array], Array], values: Array) -> Array:
        if np.iscomplexobj(values):
            return self._product(apply, values.real) + 1j * self._product(apply, values.imag)
        return apply(values.astype(self.dtype, copy=False)).ravel()


def real_type(dtype: DTypeLike) -> np.dtype[Any]:
    """Return ``dtype`` if it is single or double precision."""
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise TypeError(
        f"dtype={dtype!r} is not supported; pass np.float32 or np.float64. Either operator also "
        "takes complex arrays."
    )


def precision_for(rtol: float) -> np.dtype[Any]:
    return np.dtype(np.float32 if rtol >= 1e-4 else np.float64)


def complex_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(dtype, np.complex64)


def require_memory(numbers: float, dtype: np.dtype[Any], arguments: str) -> None:
    """Refuse an operator that works on more ``numbers`` than the machine can hold."""
    needed, memory = numbers * dtype.itemsize, machine_memory()
    if memory and needed > memory:
        raise ValueError(
            f"An operator with {arguments} needs about {needed / 1e9:.3g} GB, and this machine "
            f"has {memory / 1e9:.3g} GB. Check these arguments, or bin the data."
        )
