"""A volume: where its slices go, what is known of them, and which are still missing."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...exceptions import SHRWarning, warn
from ...results.bar import new_bar
from .executors import as_code, run_slices, slices_ahead
from .one_slice import SliceSolver, Task
from .reconstruction import Reconstruction


def slice_numbers(slices: Any, count: int) -> list[int]:
    """Return the numbers that an index such as 3, [0, 5], a range, a slice or a mask selects."""
    index = slice(None) if slices is None else slices
    try:
        if not isinstance(index, slice):
            index = list(index) if np.iterable(index) else [index]
        numbers = np.arange(count)[index]
    except (IndexError, TypeError, ValueError):
        numbers = np.arange(0)
    if numbers.ndim != 1 or not 0 < len(numbers) == len(set(numbers)):
        raise ValueError(
            f"slices={slices!r} does not select from a scan of {count} slices; pass whole "
            f"numbers from 0 to {count - 1}, each at most once."
        )
    return numbers.tolist()


def places_in(out: Any, numbers: list[int], count: int, size: int) -> dict[int, Any]:
    """Return each slice's index in ``out``: its own number if there is room for every slice."""
    shape = tuple(getattr(out, "shape", ()))
    if not (shape and hasattr(out, "__setitem__")):
        raise TypeError(f"out={out!r} is not an array that can be written to.")
    if getattr(getattr(out, "dtype", None), "kind", "f") != "f":
        raise TypeError(f"out has type {out.dtype}, which would spoil the values; use floats.")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only.")
    if shape == (count, size, size):
        return {number: number for number in numbers}
    if shape == (len(numbers), size, size):
        return {number: place for place, number in enumerate(numbers)}
    if shape == (size, size) and len(numbers) == 1:
        return {numbers[0]: ...}
    wanted = " or ".join(map(str, sorted({(n, size, size) for n in (count, len(numbers))})))
    raise ValueError(f"out has shape {shape}; it must have shape {wanted}.")


class Volume:
    """Fills ``out`` with slices, and keeps a summary that does not grow with their number."""

    def __init__(self, solver: SliceSolver, out: Any, places: dict[int, Any]) -> None:
        self._solver, self._out, self._missing = solver, out, dict(places)
        self._worst: Reconstruction | None = None
        self._repairs: Counter[str] = Counter()
        self._energies = np.zeros(2)  # of the residuals and of the data
        self._warned: dict[type[SHRWarning], tuple[SHRWarning, list[int]]] = {}
        self._bar: Any = None

    def fill(self, read: Callable[[int], Task], executor: Any, show: bool) -> Reconstruction:
        geometry = self._solver.geometry
        slice_bytes = 16 * (len(geometry.angles) * geometry.bins + geometry.size**2)
        ahead = slices_ahead(executor, slice_bytes)
        failures: dict[int, Exception] = {}
        self._bar = new_bar(total=len(self._missing), unit="slice", disable=not show)
        try:
            work = self._solver.quietly
            run_slices(list(self._missing), read, work, self._store, failures, executor, ahead)
        except KeyboardInterrupt:
            raise self._unfinished(KeyboardInterrupt, "Interrupted") from None
        except Exception as error:
            raise self._unfinished(RuntimeError, f"Stopped by {error!r}") from error
        finally:
            self._bar.close()
            if hasattr(self._out, "flush"):
                self._out.flush()
        for category, (first, numbers) in self._warned.items():
            others = f" Slices {as_code(sorted(numbers))} all warn." if numbers[1:] else ""
            warn(f"Slice {numbers[0]}: {first}{others}", category)
        for number, cause in failures.items():
            message = f"Slice {number} failed with {cause!r}"
            raise self._unfinished(RuntimeError, message) from cause
        assert self._worst
        unexplained, whole = self._energies
        return replace(
            self._worst,
            x=self._out,
            alpha=self._solver.options["rule"].alpha,
            alpha_bracket=None,
            residual=None
            if self._worst.residual is None
            else math.sqrt(unexplained / (whole or 1)),
            repairs=dict(self._repairs),
        )

    def _store(self, number: int, outcome: tuple[Reconstruction, float, list[SHRWarning]]) -> None:
        result, energy, held = outcome
        self._out[self._missing[number]] = result.x
        del self._missing[number]
        self._repairs.update(result.repairs)
        self._energies += energy * np.array([(result.residual or 0) ** 2, 1])
        for warning in {type(warning): warning for warning in held}.values():
            self._warned.setdefault(type(warning), (warning, []))[1].append(number)
        result = replace(result, x=None)
        self._worst = max(
            [result, self._worst or result],
            key=lambda slice_: (not slice_.converged, slice_.x_error_bound, slice_.iterations),
        )
        self._bar.update()

    def _unfinished(self, kind: type[BaseException], cause: str) -> BaseException:
        centre, alpha = self._solver.faults.centre, self._solver.options["rule"].alpha
        missing = list(self._missing)
        error = kind(
            f"{cause}. The finished slices are in out, or in this error's attribute x. For the "
            f"missing ones, call again with slices={as_code(missing)}, centre={centre!r} and "
            f"rule=shr.rules.Fixed({alpha!r})."
        )
        vars(error).update(x=self._out, missing=missing, centre=centre, alpha=alpha)
        return error
