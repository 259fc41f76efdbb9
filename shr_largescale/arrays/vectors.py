"""All arithmetic on long vectors, for NumPy and for other array libraries.

A complex vector counts as a real one of twice the length: the inner product is Re⟨x, y⟩. Every
Golub–Kahan coefficient is real, so nothing is lost, and real-linear operators work unchanged.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg.blas
from pylops.utils.backend import get_array_module

Vector = Any
"""A flat NumPy, JAX or CuPy array: the whole vector, or this process's share of it."""

# A block stays in cache from the first operation on it to the last, so an update and its norm
# cost one pass over memory. OpenBLAS starts threads above 10,000 entries; they gain nothing here
# and then spin on the cores that the operator needs.
_BLOCK = 10_000
# The basis grows in slabs of at least this many bytes. Smaller pieces would come from the heap,
# where they cost more page faults and take the room that the operator's temporaries were reusing.
# Huge pages cannot back the two ends of a slab, and what is never written to costs no memory.
_SLAB = 2**28


class Update(NamedTuple):
    """The vector a x + b y, its norm, and its inner product with y."""

    vector: Vector
    norm: float
    inner: float


class Space:
    """Arithmetic that needs no array to be mutable, so it suits any library with NumPy's names.

    ``collect`` maps a number from this process to the list of those from all the processes that
    hold a part of the vector.
    """

    def __init__(self, xp: Any, collect: Callable[[Any], list[Any]]) -> None:
        self.xp = xp
        self.collect = collect

    def total(self, value: Any) -> Any:
        return sum(self.collect(value))

    def largest(self, x: Vector) -> float:
        """Return max |x_i|, which is not finite if an entry is not."""
        return float(np.max(self.collect(self._largest(x) if x.size else 0.0)))

    def norm(self, x: Vector) -> float:
        squares = self.total(self._inner(x, x))
        if 1e-20 < squares < math.inf:
            return math.sqrt(squares)
        largest = self.largest(x)  # the squares have overflowed, or may have underflowed
        if not 0 < largest < math.inf:
            return largest
        scaled = self.divided(x, largest)
        return largest * math.sqrt(self.total(self._inner(scaled, scaled)))

    def divided(self, x: Vector, divisor: float, *, reuse: bool = False) -> Vector:
        """Return x / divisor, even if 1 / divisor overflows x's type. ``reuse`` gives up x."""
        root = math.sqrt(divisor)
        with np.errstate(under="ignore"):
            if reuse:
                x /= root
            else:
                x = x / root
            x /= root
        return x

    def update(self, out: Vector | None, a: float, x: Vector, b: float, y: Vector) -> Update:
        """Form a x + b y. ``out`` is memory that may be reused; it may be x, but not y."""
        vector, squares, inner = self._update(out, a, x, b, y)
        both = self.total(complex(squares, inner))  # one exchange between ranks, for two numbers
        squares, inner = both.real, both.imag
        norm = math.sqrt(squares) if squares < math.inf else self.norm(vector)
        return Update(vector, norm, float(inner))

    def combination(self, vectors: Sequence[Vector], coefficients: Sequence[float]) -> Vector:
        out = coefficients[0] * vectors[0]
        for coefficient, vector in zip(coefficients[1:], vectors[1:], strict=True):
            out = out + coefficient * vector
        return out

    def reserve(self, like: Vector, most: float) -> tuple[Vector | None, ...]:
        """Return room for up to ``most`` vectors, each fit to be the ``out`` of `update`."""
        return (None,)

    def _largest(self, x: Vector) -> float:
        return float(self.xp.max(self.xp.abs(x)))

    def _inner(self, x: Vector, y: Vector) -> float:
        return float(self.xp.vdot(x, y).real)

    def _update(
        self, out: Vector | None, a: float, x: Vector, b: float, y: Vector
    ) -> tuple[Vector, float, float]:
        vector = a * x + b * y
        return vector, self._inner(vector, vector), self._inner(vector, y)


def _real(x: Vector) -> Vector:
    return x.view(x.real.dtype) if x.dtype.kind == "c" else x


@functools.cache
def _blas(dtype: np.dtype[Any]) -> Any:
    return scipy.linalg.blas.get_blas_funcs(("axpy", "dot"), dtype=dtype)


@functools.lru_cache
def _blocks(length: int) -> tuple[tuple[int, int], ...]:
    return tuple((start, min(_BLOCK, length - start)) for start in range(0, length, _BLOCK))


class NumpySpace(Space):
    """In-place BLAS on contiguous arrays. Sums over blocks are kept in double precision."""

    def combination(self, vectors: Sequence[Vector], coefficients: Sequence[float]) -> Vector:
        out = np.zeros(vectors[0].shape, vectors[0].dtype)
        flat = _real(out)
        axpy = _blas(flat.dtype)[0]
        terms = list(zip(map(_real, vectors), coefficients, strict=True))
        for start, count in _blocks(flat.size):
            block = flat[start : start + count]
            for vector, coefficient in terms:
                axpy(vector[start : start + count], block, count, coefficient)
        return out

    def reserve(self, like: Vector, most: float) -> tuple[Vector | None, ...]:
        count = int(min(most, 64, 1 + _SLAB / max(like.nbytes, 1)))
        return tuple(np.empty((count, like.size), like.dtype))

    def _largest(self, x: Vector) -> float:
        return float(np.array([abs(x[i : i + count]).max() for i, count in _blocks(x.size)]).max())

    def _inner(self, x: Vector, y: Vector) -> float:
        x, y = _real(x), _real(y)
        dot = _blas(x.dtype)[1]
        return float(sum(dot(x[i : i + count], y[i : i + count]) for i, count in _blocks(x.size)))

    @np.errstate(all="ignore")  # the caller sees a norm that is not finite
    def _update(
        self, out: Vector | None, a: float, x: Vector, b: float, y: Vector
    ) -> tuple[Vector, float, float]:
        if x.dtype != y.dtype:  # real data meeting a complex product, or the reverse
            dtype = np.result_type(x, y)
            x, y = x.astype(dtype, copy=False), y.astype(dtype, copy=False)
        if out is None or out.dtype != y.dtype:
            out = np.empty_like(y)
        flat, x, y = _real(out), _real(x), _real(y)
        axpy, dot = _blas(flat.dtype)
        squares = inner = 0.0
        factor = flat.dtype.type(a)
        for start, count in _blocks(flat.size):
            block, other = flat[start : start + count], y[start : start + count]
            np.multiply(x[start : start + count], factor, block)
            axpy(other, block, count, b)
            squares += dot(block, block)
            inner += dot(block, other)
        return out, squares, inner


def library_of(x: Any) -> Any:
    """Return the array module that x belongs to: NumPy for anything but JAX and CuPy."""
    foreign = type(x).__module__.partition(".")[0] in ("jax", "jaxlib", "cupy")
    return get_array_module(x) if foreign else np


def on_host(x: Any) -> Any:
    """Return all of x as a NumPy array. If x is distributed, every rank must call this."""
    x = x.asarray() if hasattr(x, "local_array") else x
    return np.asarray(x.get() if library_of(x).__name__ == "cupy" else x)


def space_for(xp: Any, collect: Callable[[Any], list[Any]]) -> Space:
    return (NumpySpace if xp is np else Space)(xp, collect)
