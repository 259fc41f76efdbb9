"""Running the slices of a volume, here or on an executor, and storing each as it finishes."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from ...arrays.memory import machine_memory


def run_slices(
    numbers: Iterable[int],
    read: Callable[[int], Any],
    work: Callable[[Any], Any],
    store: Callable[[int, Any], None],
    failures: dict[int, Exception],
    executor: Executor | None,
    ahead: int,
) -> None:
    """Call ``store(n, work(read(n)))`` for each number, with at most ``ahead`` under way.

    Only ``work`` runs on the executor, so its workers need to see neither the scan nor the output.
    A slice that cannot be read or solved is put in ``failures``, and the rest go on. Any other
    error, such as a full disk or a broken executor, would strike them all, and is raised.
    """
    waiting = deque(numbers)
    running: dict[Future[Any], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < ahead:
                number = waiting.popleft()
                try:
                    task = read(number)
                except Exception as error:
                    failures[number] = _light(error)
                else:
                    running[(executor.submit if executor else _at_once)(work, task)] = number
            for future in sorted(wait(running, return_when=FIRST_COMPLETED).done, key=_failed):
                number = running.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    failures[number] = _light(error) if failures else error
                else:
                    store(number, outcome)
    finally:
        for future in running:
            future.cancel()


def _at_once(work: Callable[[Any], Any], task: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(work(task))
    except Exception as error:
        future.set_exception(error)
    return future


def _failed(future: Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


def _light(error: Exception) -> Exception:
    """Drop the traceback, whose frames would keep a slice's arrays alive."""
    return error.with_traceback(None)


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor(pure=False)
    if executor is None or (hasattr(executor, "submit") and not isinstance(executor, type)):
        return executor
    raise TypeError(
        f"executor={executor!r} is not an executor; pass one such as "
        "concurrent.futures.ProcessPoolExecutor()."
    )


def slices_ahead(executor: Executor | None, slice_bytes: float) -> int:
    """Return how many slices to hand out at a time: enough to keep every worker busy.

    The interface has no count of workers. Where the usual attributes give none, the limit is a
    sixteenth of this machine's memory.
    """
    if executor is None:
        return 1
    workers = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    if client := getattr(executor, "_client", None):  # Dask's, which may still be starting up
        workers = max(sum(client.nthreads().values()), 2)
    if isinstance(workers, int):
        return 2 * workers
    return max(2, int((machine_memory() or 2**32) / 16 / slice_bytes))


def as_code(numbers: Iterable[int]) -> str:
    """Write slice numbers as a list that can be pasted into a call, with long runs as ranges."""
    parts = []
    for _, pairs in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        parts += [f"*range({run[0]}, {run[-1] + 1})"] if len(run) > 8 else list(map(str, run))
    return f"[{', '.join(parts)}]"
