"""The processes that share one solve. `distributed` has the version for more than one."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, TypeVar

from ..exceptions import SHRWarning, warn
from .layout import Layout

T = TypeVar("T")


class Ranks:
    """A single process. The methods are the collective operations that several would need."""

    rank = 0
    size = 1
    on_this_machine = 1
    """How many ranks run on this one's machine, itself included."""

    def collect(self, value: T) -> list[T]:
        """Return every rank's ``value``, in the same order on all of them."""
        return [value]

    def broadcast(self, value: T) -> T:
        """Return the first rank's ``value``."""
        return self.collect(value)[0]

    def any(self, *flags: bool) -> list[bool]:
        """Return, for each flag, whether any rank has it set."""
        return [any(column) for column in zip(*self.collect(flags), strict=True)]

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        """If the block raises on one rank, make it raise on all."""
        yield

    def warn(self, message: str, category: type[SHRWarning]) -> None:
        if self.rank == 0:
            warn(message, category)

    def layout(self, xp: Any) -> Layout:
        return Layout(xp)


def is_distributed(value: Any) -> bool:
    """Whether ``value`` is an operator or an array of pylops-mpi."""
    return any(kind.__module__.startswith("pylops_mpi.") for kind in type(value).__mro__)
