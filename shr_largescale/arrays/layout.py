"""The form that the vectors on one side of an operator take."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.special

from .vectors import Vector, space_for


class Layout:
    """Vectors that one process holds whole. `distributed` has the version for several ranks.

    ``space`` does their arithmetic, in the array library ``xp``.
    """

    is_known = True
    """False until a distributed vector has shown how its entries are split."""
    is_real = False
    """True if the vectors must be real, even where the operator or the data are complex."""
    offset = 0
    """The index in the whole vector at which this process's part begins."""

    def __init__(self, xp: Any) -> None:
        self.space = space_for(xp, self.collect)

    @staticmethod
    def collect(value: Any) -> list[Any]:
        return [value]

    def wrap(self, vector: Vector) -> Any:
        """Turn this process's part into what the user's operator takes."""
        return vector

    def unwrap(self, value: Any, name: str) -> Any:
        """The reverse of `wrap`. ``name`` says what the value is, for error messages."""
        return value

    def part(self, whole: Any) -> Vector:
        """Return this process's part, flat, of an array that every process has."""
        return whole.reshape(-1)

    def reshape(self, value: Any, shape: tuple[int, ...]) -> Any:
        return value.reshape(shape)

    def random(self, rng: np.random.Generator, like: Vector, *, signs: bool = False) -> Vector:
        """Return a Gaussian or ±1 vector, the same however it is split between processes."""
        dtype = np.dtype(like.dtype)
        parts = 2 if dtype.kind == "c" else 1
        # One draw for each number lets a process skip straight to its own part.
        stream = np.random.PCG64(self.collect(rng.integers(2**63))[0])
        values = np.random.Generator(stream.advance(parts * self.offset)).random(parts * like.size)
        values = np.copysign(1, values - 0.5) if signs else scipy.special.ndtri(values.clip(1e-17))
        return self.space.xp.asarray(values.astype(np.finfo(dtype).dtype, copy=False).view(dtype))
