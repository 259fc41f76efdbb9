"""How many threads a product may use, and a way to use them that leaves none behind."""

from __future__ import annotations

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

_REQUESTED: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def thread_count() -> int:
    """Return ``threads`` of the running solve, or else OMP_NUM_THREADS, or else the cores."""
    if requested := _REQUESTED.get():
        return requested
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal() and int(outermost):
        return int(outermost)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


@contextlib.contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Make `thread_count` return ``threads`` within the block. None changes nothing."""
    token = _REQUESTED.set(threads or _REQUESTED.get())
    try:
        yield
    finally:
        _REQUESTED.reset(token)


def side_by_side(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Run the first job here and each other in a thread of its own, and return their results.

    A pool would idle for as long as its owner is kept, would not survive a fork, and takes no work
    once the main thread has ended. Starting a thread costs far less than a product worth sharing.
    """
    results: list[Any] = [None] * len(jobs)
    errors: list[BaseException] = []

    def work(index: int) -> None:
        try:
            results[index] = jobs[index]()
        except BaseException as error:
            errors.append(error)

    started = []
    for index in range(1, len(jobs)):
        thread = threading.Thread(target=work, args=(index,))
        try:
            thread.start()
            started.append(thread)
        except RuntimeError:  # the system has no thread to give, or Python is shutting down
            work(index)
    work(0)
    for thread in started:
        thread.join()
    if errors:
        raise errors[0]
    return results
