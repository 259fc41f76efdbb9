"""The machine's memory, and the share of it that the stored basis gets."""

from __future__ import annotations

import contextlib
import os

_UNKNOWN = 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float | None:
    """Return the bytes that the machine or the container has in all, or None if that is unknown."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError), open(path, "rb", buffering=0) as file:
            limits.append(int(file.read(64)))
    return min((limit for limit in limits if limit > 0), default=None)


def default_budget(on_host: bool) -> float:
    """Return a quarter of `machine_memory`, or 1 GiB if that is unknown.

    The total is used, not what is free just now, so that the same call takes the same steps.
    """
    total = machine_memory()
    return total / 4 if total and on_host else _UNKNOWN
