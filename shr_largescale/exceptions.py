"""The library's warnings, and the one way they are raised."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType


class SHRWarning(UserWarning):
    """Base class of every warning that this library gives."""


class ConvergenceWarning(SHRWarning):
    """The run ended before the bracket on α and the bound on x met their tolerances."""


class AdjointWarning(SHRWarning):
    """The adjoint does not quite match the operator, so the bounds are not guaranteed."""


class InputWarning(SHRWarning):
    """An argument is valid but is unlikely to be what was meant."""


class FitWarning(SHRWarning):
    """The residual shows that the model does not describe the data, so x may be wrong."""


_HELD: ContextVar[list[SHRWarning] | None] = ContextVar("held", default=None)


@contextlib.contextmanager
def holding_warnings() -> Iterator[list[SHRWarning]]:
    """List this thread's warnings instead. `warnings.catch_warnings` is not thread-safe."""
    held: list[SHRWarning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, category: type[SHRWarning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (held := _HELD.get()) is not None:
        held.append(category(message))
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
