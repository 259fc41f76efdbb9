"""Loops that Numba compiles. Importing this module needs Numba, so it is imported late."""

from __future__ import annotations

from typing import Any

import numba


def compiled(function: Any) -> Any:
    """Compile a function at its first call, and cache that if Numba finds a folder to write to."""
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # The install is read-only, and the user has no home folder.
        return numba.njit(**options)(function)
