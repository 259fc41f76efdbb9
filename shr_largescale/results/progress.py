"""The state of a run after one of its steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol


class Snapshot(Protocol):
    """A method's own view of one step. It works out each value only when that is first read."""

    @property
    def alpha(self) -> float: ...
    @property
    def alpha_bracket(self) -> tuple[float, float] | None: ...
    @property
    def x_error_bound(self) -> float: ...
    @property
    def x(self) -> Any:
        """The solution at that step, or None if the run has since written over it."""


class Values(NamedTuple):
    """A `Snapshot` whose numbers are at hand."""

    alpha: float
    alpha_bracket: tuple[float, float] | None
    x_error_bound: float
    solution: Callable[[], Any]

    @property
    def x(self) -> Any:
        return self.solution()


class Progress:
    """The state of a run after a step, as ``callback`` receives it.

    A value costs time only if it is read, and always belongs to this step.

    Attributes
    ----------
    iterations, alpha, alpha_bracket, x_error_bound
        As in `Result`, so far.
    """

    def __init__(self, iterations: int, snapshot: Snapshot) -> None:
        self.iterations, self._snapshot = iterations, snapshot
        self._x: Any = None

    @property
    def alpha(self) -> float:
        return self._snapshot.alpha

    @property
    def alpha_bracket(self) -> tuple[float, float] | None:
        return self._snapshot.alpha_bracket

    @property
    def x_error_bound(self) -> float:
        return self._snapshot.x_error_bound

    @property
    def x(self) -> Any:
        """The solution at this step.

        If it is first read after a later step, it is still this step's x where the stored basis
        can give it, and a RuntimeError otherwise.
        """
        if self._x is None:
            self._x = self._snapshot.x
        if self._x is None:
            raise RuntimeError(
                f"The run has written over its x of iteration {self.iterations}. To keep an "
                "iterate, read Progress.x before the next step."
            )
        return self._x

    def __repr__(self) -> str:
        names = "iterations", "alpha", "alpha_bracket", "x_error_bound"
        return f"Progress({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"
