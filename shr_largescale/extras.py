"""Imports of optional dependencies."""

from __future__ import annotations

import functools
import importlib
from types import ModuleType


@functools.cache
def is_installed(module: str) -> bool:
    """Whether ``module`` can be imported."""
    try:
        importlib.import_module(module)
    except ImportError:
        return False
    return True


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import ``module``, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module.partition('.')[0]}, which the extra "
            f'shr_largescale[{extra}] installs: run pip install ".[{extra}]" in the source folder.'
        ) from error
