"""Vectors split over MPI ranks, as pylops-mpi holds them.

The solver works on each rank's own part. Only scalars travel, and every rank adds them in the
same order, so all ranks see the same coefficients bit for bit.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import sys
import time
import traceback
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from ..extras import require
from .layout import Layout
from .ranks import Ranks
from .vectors import Vector

MPI = require("mpi4py.MPI", "mpi", "Solving on several ranks")
pylops_mpi = require("pylops_mpi", "mpi", "Solving on several ranks")

T = TypeVar("T")

# Seconds that a failed rank waits for the others, at least, before it aborts the job.
_PATIENCE = 10.0
_PRIVATE = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, private: private.Free())


class MPIRanks(Ranks):
    """Ranks that begin each exchange by telling one another whether they have failed."""

    def __init__(self, comm: Any) -> None:
        if comm.Get_attr(_PRIVATE) is None:  # so that our messages cannot meet the operator's
            comm.Set_attr(_PRIVATE, comm.Dup())
        self._comm = comm.Get_attr(_PRIVATE)
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._shared: BaseException | None = None
        self._last_met, self._longest_gap = time.monotonic(), 0.0
        names = self.collect(MPI.Get_processor_name())
        self.on_this_machine = names.count(names[self.rank])

    def collect(self, value: T) -> list[T]:
        self.meet()
        return self._comm.allgather(value)

    def exchange(self, pieces: list[T]) -> list[T]:
        """Send piece i to rank i, and return what each rank sent here."""
        self.meet()
        return self._comm.alltoall(pieces)

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        self._last_met = time.monotonic()
        try:
            yield
        except BaseException as error:
            if error is not self._shared:
                self.meet(error)
            raise
        self.meet()

    def layout(self, xp: Any) -> Layout:
        return MPILayout(xp, self)

    def meet(self, error: BaseException | None = None) -> None:
        """Wait for all ranks. If another one has failed, raise here too."""
        mine, anyone = np.array([error is not None], "i4"), np.zeros(1, "i4")
        request = self._comm.Iallreduce(mine, anyone, op=MPI.MAX)
        if error is not None:
            self._wait_or_abort(request, error)
        request.Wait()
        now = time.monotonic()
        self._last_met, self._longest_gap = now, max(self._longest_gap, now - self._last_met)
        if not anyone[0]:
            return
        reports = self._comm.allgather(None if error is None else repr(error))
        self._shared = error
        if error is None:
            rank = next(rank for rank, report in enumerate(reports) if report)
            self._shared = RuntimeError(f"Rank {rank} failed with {reports[rank]}")
            raise self._shared

    def _wait_or_abort(self, request: Any, error: BaseException) -> None:
        """Ranks that are blocked inside the operator's own exchange can never be told."""
        deadline = time.monotonic() + max(_PATIENCE, 10 * self._longest_gap)
        while not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exception(error)
                print(f"Rank {self.rank} failed and the others do not answer.", file=sys.stderr)
                sys.stderr.flush()
                self._comm.Abort(1)
            time.sleep(0.001)


class MPILayout(Layout):
    """Vectors that are split between the ranks as the first DistributedArray seen was."""

    def __init__(self, xp: Any, ranks: MPIRanks) -> None:
        super().__init__(xp)
        self._ranks = ranks
        self._placement: dict[str, Any] = {}
        self._sizes: list[int] = []
        self._scattered = True

    def collect(self, value: Any) -> list[Any]:  # type: ignore[override]
        parts = self._ranks.collect(value)
        return parts if self._scattered else parts[:1]

    @property
    def is_known(self) -> bool:  # type: ignore[override]
        return bool(self._sizes)

    def part(self, whole: Any) -> Vector:
        stop = self.offset + self._sizes[self._ranks.rank]
        return self.space.xp.asarray(whole.flat[self.offset : stop])

    def wrap(self, vector: Vector) -> Any:
        self._ranks.meet()
        return self._array(vector, (self._length,), [(size,) for size in self._sizes])

    def unwrap(self, value: Any, name: str) -> Any:
        if not isinstance(value, pylops_mpi.DistributedArray) or value.mask is not None:
            raise TypeError(
                f"{name} is a {type(value).__name__}; on several ranks it must be a "
                "DistributedArray, neither stacked nor masked."
            )
        scattered = value.partition is pylops_mpi.Partition.SCATTER
        if scattered and value.axis:
            raise ValueError(f"{name} is split along axis {value.axis}; redistribute it to axis 0.")
        local = value.local_array.reshape(-1)
        sizes = self._ranks.collect(local.size)
        if not self._sizes:
            self._sizes, self._scattered = sizes, scattered
            self._length = math.prod(value.global_shape)
            self.offset = sum(sizes[: self._ranks.rank]) if scattered else 0
            self._placement = {
                key: getattr(value, key) for key in ("base_comm", "base_comm_nccl", "partition")
            }
        if scattered != self._scattered:
            raise ValueError(
                f"{name} has partition {value.partition.name}, but the vectors that it goes with "
                f"have {self._placement['partition'].name}; create y and x0 as the operator does."
            )
        if sizes == self._sizes or math.prod(value.global_shape) != self._length:
            return local
        return self._resplit(local, sizes)

    def reshape(self, value: Any, shape: tuple[int, ...]) -> Any:
        if len(shape) == 1:
            return value
        row, local, sizes = math.prod(shape[1:]), value.local_array, self._sizes
        if any(size % row for size in sizes):  # the ranks do not hold whole rows
            sizes = [-(-end // row) * row for end in itertools.accumulate(sizes)]
            sizes = np.diff([0, *sizes]).tolist()
            local = self._resplit(local, self._sizes, sizes)
        shapes = [(size // row, *shape[1:]) for size in sizes]
        return self._array(local.reshape(shapes[self._ranks.rank]), shape, shapes)

    def _array(self, local: Any, shape: tuple[int, ...], shapes: list[tuple[int, ...]]) -> Any:
        return pylops_mpi.DistributedArray(
            shape, local_array=local, local_shapes=shapes, **self._placement
        )

    def _resplit(self, local: Vector, old: list[int], new: list[int] | None = None) -> Vector:
        """Send each rank the entries that it holds under the sizes ``new``, by default ours."""
        ends = np.cumsum([0, *(new or self._sizes)]) - sum(old[: self._ranks.rank])
        pieces = [local[start:stop] for start, stop in itertools.pairwise(ends.clip(0).tolist())]
        return self.space.xp.concatenate(self._ranks.exchange(pieces))


def blank_arrays(length: int, comm: Any, dtype: Any) -> Iterator[Any]:
    """Yield a distributed vector of ones for each partition that an operator may ask for."""
    for partition in (pylops_mpi.Partition.SCATTER, pylops_mpi.Partition.BROADCAST):
        array = pylops_mpi.DistributedArray(length, comm, partition=partition, dtype=dtype)
        array[:] = 1
        yield array
