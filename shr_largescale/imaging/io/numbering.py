"""Series of files, and their order by the numbers in their names."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...exceptions import InputWarning, warn
from .stacks import Array

_DECIMAL = re.compile(r"([-+]*)(\d+(?:[.,]\d+)?)")
_WHOLE = re.compile(r"([-+]*)(\d+)")
_TIME_OF_DAY = re.compile(r"(.*)(?<!\d)([0-2]\d)([-_.h])([0-5]\d)(?:\3|m)([0-5]\d)(?!\d)(.*)")


def pattern_of(file: Path) -> str:
    """Return what the files of a series share: the name, with # for each number and its sign."""
    return _DECIMAL.sub("#", file.stem.lower())


def in_order(files: list[Path]) -> list[Path]:
    """Sort files that have the same pattern."""
    numbers = _numbers(files)
    return [files[index] for index in sorted(range(len(files)), key=lambda i: tuple(numbers[i]))]


def check_views(files: list[Path]) -> None:
    """Refuse sorted files that are not one run of views, and warn if one seems to be missing."""
    if len(files) < 2:
        return
    numbers = _numbers(files)
    steps = np.diff(numbers, axis=0)
    if not steps.any(axis=1).all():
        first = int(np.argmin(steps.any(axis=1)))
        raise ValueError(f"{files[first].name} and {files[first + 1].name} have the same number.")

    # The first number that changes must tell the views apart, or else the next one must.
    changing = np.flatnonzero(steps.any(axis=0))[:2]
    counters = [column for column in numbers.T[changing] if len(np.unique(column)) == len(files)]
    if not counters:
        second = files[np.flatnonzero(steps[:, changing[0]])[0] + 1]
        raise ValueError(
            f"its files seem to belong to several scans, as their numbers start at {files[0].name} "
            f"and again at {second.name}. Give each scan a folder of its own."
        )

    gaps = np.diff(np.sort(counters[0]))
    usual = np.median(gaps)
    is_even = np.mean(abs(gaps - usual) <= 0.1 * usual) > 0.5
    if is_even and gaps.max() > 1.5 * usual:
        before = files[np.argsort(counters[0])[np.argmax(gaps > 1.5 * usual)]]
        warn(
            f"The numbers of the projections in {before.parent} have a gap after {before.name}, "
            "so a view may be missing.",
            InputWarning,
        )


def _numbers(files: list[Path]) -> Array:
    """Return the numbers in the names, with a row for each file. A time of day is one number."""
    names = [file.stem for file in files]
    times = list(filter(None, map(_TIME_OF_DAY.fullmatch, names)))
    if len(times) == len(names):
        seconds = (3600 * int(t[2]) + 60 * int(t[4]) + int(t[5]) for t in times)
        names = [f"{t[1]}t{count}t{t[6]}" for t, count in zip(times, seconds, strict=True)]
    numbers = _table(names, _DECIMAL)
    # If "run1.1" and "run1.10" are both there, the point only separates two whole numbers.
    counts = {len(_WHOLE.findall(name)) for name in names}
    if len(np.unique(numbers, axis=0)) < len(files) and len(counts) == 1:
        return _table(names, _WHOLE)
    return numbers


def _table(names: list[str], number: re.Pattern[str]) -> Array:
    rows = [list(number.finditer(name)) for name in names]
    table = np.zeros((len(rows), len(rows[0])))
    for index, column in enumerate(zip(*rows, strict=True)):
        sizes = np.array([float(match[2].replace(",", ".")) for match in column])
        hyphens = np.array([match[1].count("-") for match in column])
        separators = hyphens.min()
        if separators and np.ptp(hyphens) == 0 and _is_a_sign(column[0], sizes):
            separators -= 1
        table[:, index] = np.where(hyphens > separators, -sizes, sizes)
    return table


def _is_a_sign(match: re.Match[str], sizes: Array) -> bool:
    """Whether a hyphen that every name has before this number makes it negative.

    It does in "p_-180" to "p_-3". It does not after a word, or before a count from 0 or 1.
    """
    before = match.string[: match.end(1) - 1][-1:]
    counts = sizes.min() in (0, 1) and np.median(np.diff(np.sort(sizes), prepend=0)) == 1
    return before in ("", "_", "=", "-", " ") and not counts
