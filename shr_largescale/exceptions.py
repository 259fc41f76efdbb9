"""The library's warnings, and the one way they are raised."""

from __future__ import annotations

import inspect
import warnings
from types import FrameType


class SHRWarning(UserWarning):
    """Base class of every warning that this library gives."""


class ConvergenceWarning(SHRWarning):
    """The run ended before the bracket on α and the bound on x met their tolerances."""


class AdjointWarning(SHRWarning):
    """The adjoint does not quite match the operator, so the bounds are not guaranteed."""


class InputWarning(SHRWarning):
    """An argument is valid but is unlikely to be what was meant."""


def warn(message: str, category: type[SHRWarning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
