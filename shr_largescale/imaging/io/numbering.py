"""Series of files, and their order by the numbers in their names."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...exceptions import InputWarning, warn
from .stacks import Array

_DECIMAL = re.compile(r"([-+]*)(\d+(?:[.,]\d+)?)")
_WHOLE = re.compile(r"([-+]*)(\d+)")
_TIME_OF_DAY = re.compile(r"(?<!\d)[0-2]\d[-_.h][0-5]\d[-_.m][0-5]\d(?!\d)")


def pattern_of(file: Path) -> str:
    """Return what the files of a series share: the name, with # for each number and its sign."""
    return _DECIMAL.sub("#", file.stem.lower())


def in_order(files: list[Path]) -> list[Path]:
    """Sort files that have the same pattern."""
    numbers = _numbers(files)
    return [files[index] for index in sorted(range(len(files)), key=lambda i: tuple(numbers[i]))]


def check_views(files: list[Path]) -> None:
    """Refuse sorted files that are not one run of views, and warn if one seems to be missing."""
    if len(files) < 2 or all(_TIME_OF_DAY.search(file.stem) for file in files):
        return
    numbers = _numbers(files)
    steps = np.diff(numbers, axis=0)
    if not steps.any(axis=1).all():
        first = int(np.argmin(steps.any(axis=1)))
        raise ValueError(f"{files[first].name} and {files[first + 1].name} have the same number.")

    # Some number must tell every view from every other. It is the counter, or the angle.
    counters = [column for column in numbers.T if len(np.unique(column)) == len(files)]
    if not counters:
        leading = np.flatnonzero(steps.any(axis=0))[0]
        second = files[np.flatnonzero(steps[:, leading])[0] + 1]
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
    """Return the numbers in the names, with a row for each file."""
    numbers = _table(files, _DECIMAL)
    # If "run1.1" and "run1.10" are both there, the point only separates two whole numbers.
    counts = {len(_WHOLE.findall(file.stem)) for file in files}
    if len(np.unique(numbers, axis=0)) < len(files) and len(counts) == 1:
        return _table(files, _WHOLE)
    return numbers


def _table(files: list[Path], number: re.Pattern[str]) -> Array:
    rows = [list(number.finditer(file.stem)) for file in files]
    table = np.zeros((len(rows), len(rows[0])))
    for index, column in enumerate(zip(*rows, strict=True)):
        sizes = np.array([float(match[2].replace(",", ".")) for match in column])
        hyphens = np.array([match[1].count("-") for match in column])
        # A hyphen that every name has after a letter or a digit, as in "view-12", is no sign.
        first = column[0]
        follows_a_word = first.string[: first.start()][-1:].isalnum()
        separators = hyphens.min() > 0 and follows_a_word
        table[:, index] = np.where(hyphens > separators, -sizes, sizes)
    return table
