"""The processes that share one solve. `distributed` has the versions for more than one."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
import scipy.special

from ..exceptions import SHRWarning, warn
from .vectors import Vector, space_for

T = TypeVar("T")


class Team:
    """A single process, which always agrees with itself."""

    rank = 0
    neighbours = 1
    """How many members share this one's machine, itself included."""

    def collect(self, value: T) -> list[T]:
        """Return every member's ``value``, in the same order on all of them."""
        return [value]

    def agree(self, value: T) -> T:
        """Return the first member's ``value``."""
        return self.collect(value)[0]

    def any(self, *flags: bool) -> list[bool]:
        """Return, for each flag, whether any member has it set."""
        return [any(column) for column in zip(*self.collect(flags), strict=True)]

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """If the block raises on one member, make it raise on all."""
        yield

    def warn(self, message: str, category: type[SHRWarning]) -> None:
        if self.rank == 0:
            warn(message, category)

    def side(self, xp: Any) -> Side:
        return Side(xp)


class Side:
    """The domain or the range of an operator: its arithmetic, and the form its vectors take."""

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
