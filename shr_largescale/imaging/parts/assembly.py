"""A result that is solved in parts: where they go, what is known of them, and which are missing.

The parts are numbered slices of a volume, or frames or tiles of an image.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays.memory import machine_memory
from ...exceptions import SHRWarning, warn
from ...remedies import Message, Setting
from ...results.bar import new_bar
from ...results.result import Result
from ..io.hdf5 import Reference
from .executors import as_code, run_slices, slices_ahead
from .journal import Decisions, journal_of


class Outcome(NamedTuple):
    """What a worker returns: a part, the squared norm of its data, and its warnings."""

    result: Result
    energy: float
    warnings: list[SHRWarning]


class Missing(list[int]):
    """The numbers of the missing slices. As ``slices``, they find their ``places`` in ``out``.

    They also bring the ``decisions`` of the run that they are missing from.
    """

    places: dict[int, Any]
    decisions: dict[str, Any]


def slice_numbers(slices: Any, count: int, whole: str = "a scan") -> list[int]:
    """Return the numbers that an index such as 3, [0, 5], a range, a slice or a mask selects."""
    index = slice(None) if slices is None else slices
    try:
        if not isinstance(index, slice):
            index = list(index) if np.iterable(index) else [index]
        numbers = np.arange(count)[index]
    except (IndexError, TypeError, ValueError):
        numbers = np.arange(0)
    if numbers.ndim != 1 or not 0 < len(numbers) == len(set(numbers)):
        cause = (
            f" does not select from {whole} of {count} slices; pass whole numbers from 0 to "
            f"{count - 1}, each at most once."
        )
        raise ValueError(Message(Setting("slices", code=f"slices={slices!r}"), cause))
    return numbers.tolist()


def require_room(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    needed, memory = math.prod(shape) * dtype.itemsize, machine_memory()
    if memory and needed > memory:
        raise ValueError(
            f"A result of shape {shape} needs {needed / 1e9:.3g} GB, and this machine has "
            f"{memory / 1e9:.3g} GB. Pass an array on disk as out, or ask for a smaller part."
        )


def shape_of_out(out: Any) -> tuple[int, ...]:
    shape = tuple(getattr(out, "shape", ()))
    if not (shape and hasattr(out, "__setitem__")):
        raise TypeError(f"out={out!r} is not an array that can be written to.")
    if getattr(getattr(out, "dtype", None), "kind", "f") != "f":
        raise TypeError(f"out has type {out.dtype}, which would spoil the values; use floats.")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only.")
    return shape


def new_out(
    numbers: list[int], size: int, dtype: Any, slices: Any, is_flat: bool = False
) -> tuple[Any, dict[int, Any]]:
    """Return an array of NaN for these slices, and the index of each in it.

    It is one picture if ``slices`` is a number, or if the scan ``is_flat``: a single sinogram.
    """
    is_number = not (slices is None or isinstance(slices, slice) or np.iterable(slices))
    if is_number or is_flat:
        return np.full((size, size), np.nan, dtype), {numbers[0]: ...}
    places = {number: place for place, number in enumerate(numbers)}
    return np.full((len(numbers), size, size), np.nan, dtype), places


def places_in(out: Any, slices: Any, count: int, size: int) -> dict[int, Any]:
    """Return each slice's index in ``out``: its own number if there is room for every slice."""
    shape, numbers = shape_of_out(out), slice_numbers(slices, count)
    given = getattr(slices, "places", slices)
    if isinstance(given, Mapping) and len(shape) == 3 and shape[1:] == (size, size):
        places = slice_numbers([given[key] for key in slices], shape[0], "an out")
        return dict(zip(numbers, places, strict=True))
    if shape == (count, size, size):
        return {number: number for number in numbers}
    if shape == (len(numbers), size, size):
        return {number: place for place, number in enumerate(numbers)}
    if shape == (size, size) and len(numbers) == 1:
        return {numbers[0]: ...}
    wanted = " or ".join(map(str, sorted({(n, size, size) for n in (count, len(numbers))})))
    raise ValueError(f"out has shape {shape}; it must have shape {wanted}.")


def write(out: Any, place: Any, values: Any) -> None:
    """Return only once the values have left the buffers, so that a full disk shows at once."""
    out[place] = values
    if reference := Reference.to(out):  # for a pickle that is made after the file is closed
        out.shr_reference = reference
    for holder in (out, getattr(out, "file", None)):
        if hasattr(holder, "flush"):
            holder.flush()  # type: ignore[union-attr]


class Assembly:
    """Fills ``out`` with parts, and keeps a summary that does not grow with their number.

    ``places`` has each part's index in ``out``. ``alpha`` and the other arguments in ``shared``
    are what a call that does the rest need not find again. ``decisions`` go to `Missing`.
    """

    def __init__(
        self, out: Any, places: dict[int, Any], alpha: float, decisions: Decisions, **shared: Any
    ) -> None:
        self._out = out
        self._missing = dict(places)
        self._alpha = alpha
        self._decisions = decisions
        self._shared = shared
        self._worst: Result | None = None
        self.repairs: Counter[str] = Counter()
        self._energies = np.zeros(2)  # of the residuals and of the data
        self._warned: dict[type[SHRWarning], tuple[SHRWarning, list[int]]] = {}
        self._bar: Any = None
        self._journal = journal_of(out)
        self._groups: dict[int, list[int]] = {}

    def fill(
        self,
        read: Callable[[int], Any],
        work: Callable[[Any], Outcome],
        executor: Any,
        show: bool,
        part_bytes: float,
        groups: dict[int, list[int]] | None = None,
    ) -> Result:
        """Store ``work(read(n))`` for each part n, or for each key of ``groups``.

        The x of a group has its parts along the first axis.
        """
        self._groups = groups or {}
        failures: dict[int, Exception] = {}
        self._bar = new_bar(total=len(self._missing), unit="slice", disable=not show)
        try:
            numbers, ahead = list(groups or self._missing), slices_ahead(executor, part_bytes)
            if self._journal is not None:
                places = {n: [self._missing[part] for part in self._parts(n)] for n in numbers}
                earlier = self._journal.finished(places, lambda n: self._values(work(read(n))))
                numbers = [number for number in numbers if number not in earlier]
                for number, entry in earlier.items():
                    self._count(number, Outcome(*entry))
            run_slices(numbers, read, work, self._store, failures, executor, ahead)
        except KeyboardInterrupt:
            raise self._unfinished(KeyboardInterrupt, "Interrupted") from None
        except Exception as error:
            raise self._unfinished(RuntimeError, Message("Stopped by ", _named(error))) from error
        finally:
            self._bar.close()
        for category, (first, numbers) in self._warned.items():
            others = f" Slices {as_code(sorted(numbers))} all warn." if numbers[1:] else ""
            warn(Message(f"Slice {numbers[0]}: ", first, others), category)
        for number, cause in failures.items():
            message = Message(f"Slice {number} failed with ", _named(cause))
            raise self._unfinished(RuntimeError, message) from cause
        assert self._worst
        unexplained, whole = self._energies
        residual = None if self._worst.residual is None else math.sqrt(unexplained / (whole or 1))
        summary: dict[str, Any] = {
            "alpha": self._alpha,
            "alpha_bracket": None,
            "residual": residual,
        }
        return replace(self._worst, x=self._out, **summary)

    def _parts(self, number: int) -> list[int]:
        return self._groups.get(number, [number])

    def _values(self, outcome: Outcome) -> list[Any]:
        return list(outcome.result.x) if self._groups else [outcome.result.x]

    def _store(self, number: int, outcome: Outcome) -> None:
        for part, x in zip(self._parts(number), self._values(outcome), strict=True):
            write(self._out, self._missing[part], x)
        outcome = outcome._replace(result=replace(outcome.result, x=None))
        if self._journal is not None:
            self._journal.write(number, tuple(outcome))
        self._count(number, outcome)

    def _count(self, number: int, outcome: Outcome) -> None:
        result, energy, held = outcome
        for part in (parts := self._parts(number)):
            del self._missing[part]
            self._bar.update()
        self.repairs.update(getattr(result, "repairs", {}))
        self._energies += energy * np.array([(result.residual or 0) ** 2, 1])
        for warning in {type(warning): warning for warning in held}.values():
            self._warned.setdefault(type(warning), (warning, []))[1].extend(parts)
        self._worst = worst([result, *filter(None, [self._worst])])

    def _unfinished(self, kind: type[BaseException], cause: str) -> BaseException:
        missing = Missing(self._missing)
        missing.places = self._missing
        missing.decisions = self._decisions.made
        moved = any(isinstance(p, int) and p != n for n, p in self._missing.items())
        shared = "".join(f", {name}={value!r}" for name, value in self._shared.items())
        # A fixed α would leave out what the automatic rule does for photons.
        is_restored = self._decisions.made.get("photons", {}).get("restores_light")
        rule = '"auto"' if is_restored else f"shr.rules.Fixed({self._alpha!r})"
        advice = (
            " The finished slices are in out, or in this error's attribute x. For the missing "
            "ones, pass that as out, and call again with "
            f"slices={self._missing if moved else as_code(missing)}{shared} and "
            f"rule={rule}."
        )
        stop = "" if cause.endswith(".") else "."
        error = kind(Message(cause, stop, Setting("resume", code=advice)))
        vars(error).update(x=self._out, missing=missing, alpha=self._alpha, **self._shared)
        return error


def _named(error: Exception) -> Message:
    return Message(f"{type(error).__name__}: ", error)


def worst(results: list[Result]) -> Result:
    return max(results, key=lambda each: (not each.converged, each.x_error_bound, each.iterations))
