"""Finding the angles in a text file: a row, a column, or one column of a table."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ...exceptions import InputWarning, warn
from .angle_words import names_an_angle, unit_of, units_in
from .stacks import Array

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SUFFIX = re.compile(r"(?<=[\d.])\s*(°|[^\W\d_]{3,})")  # which may be a unit
_QUANTITY = re.compile(f"({_NUMBER})[- ]?(°|[^\\W\\d_]+)")
_COMMENT = re.compile(r"(^|\s)[#%].*")
_LABEL = re.compile(r"^\d+\s*:\s")

Lines = dict[int, str]
"""Text by the number of its line."""


class Column(NamedTuple):
    """The numbers, and the radians in each unit that the file gives for them."""

    values: Array
    units: set[float]


def find_column(content: str) -> Column:
    """Read the text. An error speaks of the file as "it"."""
    lines = _lines(content)
    bare = {n: re.sub(r"""["'\[\]]""", "", _COMMENT.sub("", line)) for n, line in lines.items()}
    start = _header_line(lines, bare)
    header = lines.get(start, "").lstrip("#% ")
    rows = _rows(bare, start)
    if _has_decimal_commas(list(rows.values()), "," in header.strip(",")):
        rows = {n: re.sub(r"(?<=\d),(?=\d)", ".", row) for n, row in rows.items()}

    separator = next((mark for mark in ";\t," if mark in rows[min(rows)]), r"[\s:]+")
    table = {n: _cells(row, separator) for n, row in rows.items()}
    names = _names(header, separator)
    if len(names) != len(table[min(table)]):  # Names of several words may be set further apart.
        names = re.split(r"\s{2,}", header)
    named = [index for index, name in enumerate(names) if names_an_angle(name)]
    if len(named) == 1 and 1 < len(names) == len(table[min(table)]):
        (index,) = named
        header = names[index]
        table = {n: row[index : index + 1] or [""] for n, row in table.items()}
    else:
        table = {n: [cell for cell in row if cell] for n, row in table.items()}
    values = _numbers(table, lines)

    # What stands nearest to the numbers decides their unit.
    suffixes = " ".join(word for n in rows for word in _SUFFIX.findall(bare[n]))
    remarks = [line for n, line in lines.items() if n not in rows and n != start]
    remarks += [match[0] for n in rows if (match := _COMMENT.search(lines[n]))]
    units = units_in(header) | units_in(suffixes) or _remarked_units(remarks, values)

    width = len(table[min(table)])
    if 1 in (width, len(table)) or len(values) % width:  # A row may be wrapped onto several lines.
        return Column(values, units)
    is_labelled = all(map(_LABEL.match, rows.values()))
    return Column(_only_candidate(values.reshape(-1, width).T, is_labelled), units)


def _remarked_units(remarks: list[str], values: Array) -> set[float]:
    """A unit after a number is that of some quantity, such as a temperature or a roll.

    It counts only if that number is where the list ends, as in "0 to 3141 mrad".
    """

    def unless_the_end(match: re.Match[str]) -> str:
        is_the_end = np.isclose(float(match[1]), values.max(), rtol=1 / len(values))
        return match[0] if is_the_end or not unit_of(match[2]) else ""

    return units_in(_QUANTITY.sub(unless_the_end, "\n".join(remarks)))


def _lines(content: str) -> Lines:
    content = unicodedata.normalize("NFKC", content.replace("º", "°"))
    content = content.translate({0x2212: "-", 0x2013: "-", 0x1A: None, 0xFEFF: None})
    return dict(enumerate(map(str.strip, content.splitlines()), 1))


def _header_line(lines: Lines, bare: Lines) -> int:
    """Return the number of the line that names the angles, or 0. It may be a comment.

    It may follow a title, or other numbers as in Nikon's _ctdata.txt.
    """
    headers = [
        n for n, line in lines.items() if names_an_angle(line) and not re.search(r"\d", line)
    ]
    numbered = [n for n, line in bare.items() if re.search(r"\d", line)]
    headers = [n for n in headers if n < max(numbered, default=0)]
    if not headers:
        return 0
    start = next((n for n in headers if bare[n]), headers[0])
    # Of several such lines in a row, the last one stands over the numbers.
    first_row = min(n for n in numbered if n > start)
    return max(n for n in headers if start <= n < first_row and bool(bare[n]) == bool(bare[start]))


def _rows(bare: Lines, header: int) -> Lines:
    """Return the lines of numbers, without their units."""

    def without_unit(match: re.Match[str]) -> str:
        return "" if unit_of(match[1]) else match[0]

    rows = {n: _SUFFIX.sub(without_unit, line) for n, line in bare.items() if n > header}
    rows = {n: row for n, row in rows.items() if row.strip(" \t,;")}
    while rows and not header and re.match(r"(?!nan|inf|n/a)[^\W\d]", rows[min(rows)], re.I):
        del rows[min(rows)]  # It is a title.
    if not rows:
        raise ValueError("it holds no list of numbers.")
    return rows


def _cells(row: str, separator: str) -> list[str]:
    return [cell.strip() for cell in re.split(separator, row.strip(" "))]


def _names(header: str, separator: str) -> list[str]:
    """Split a header. A unit stays with the name before it, as in "angle (deg)  time (s)"."""
    names: list[str] = []
    for word in re.split(separator, header):
        follows_in = bool(names) and names[-1].endswith(" in")
        is_unit = word[:1] in ("(", "[", "/") or word == "in" or unit_of(word) or follows_in
        if names and is_unit and separator not in ";\t,":
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _numbers(table: dict[int, list[str]], lines: Lines) -> Array:
    """Return all cells, flat. Only the last line may be shorter than the first."""
    width = len(table[min(table)])
    last = max(table)
    for n, row in table.items():
        is_whole = len(row) == width or n == last
        is_summary = re.match(r"\W*(total|sum|mean|average)", lines[n], re.I)
        if is_summary or not (is_whole and all(re.fullmatch(_NUMBER, cell) for cell in row)):
            raise ValueError(f"Line {n} is {lines[n][:40]!r}, where an angle is needed.")
    return np.array([cell for row in table.values() for cell in row], float)


def _only_candidate(columns: Array, is_labelled: bool) -> Array:
    """Return the one column that can hold the angles.

    A column 0, 1, 2… may number the views, or be their angles beside a column of times. It is
    taken for the former only if the other column looks like a scan.
    """
    varying = [column for column in columns if np.ptp(column)]
    counters = [column for column in varying if _counts(column)]
    others = [column for column in varying if not _counts(column)]
    if counters and not others:
        return counters[-1]
    if len(others) == 1:
        if not counters or (is_labelled and _counts(columns[0]) and len(columns) == 2):
            return others[0]
        if _is_a_scan(others[0]):
            if _is_a_scan(counters[0]):
                warn(
                    "Two columns of the list could be the angles. The one that counts by 1 is "
                    'taken for the numbers of the views. If not, call it "angle" in a header.',
                    InputWarning,
                )
            return others[0]
    raise ValueError(
        f"it has {len(columns)} columns, and nothing shows which holds the angles. Keep one, or "
        'call it "angle" in a header.'
    )


def _counts(column: Array) -> bool:
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())


def _is_a_scan(column: Array) -> bool:
    """Whether these could be a half or a full turn, or a tilt series about zero, but not times."""
    if column.min() < 0 < column.max():
        return True
    span = np.ptp(column)
    step = span / (len(column) - 1)
    turns = np.array([180, 360, np.pi, 2 * np.pi])
    # The last view may end the turn, or stop one step short of it.
    return bool(np.any(np.minimum(abs(span - turns), abs(span + step - turns)) <= step / 2))


def _has_decimal_commas(rows: list[str], header_has_commas: bool) -> bool:
    if any("." in row or ", " in row for row in rows):
        return False
    if any(re.search(r"[;\s]", row) for row in rows):
        return True
    if header_has_commas or len(rows) == 1 or any(row.count(",") > 1 for row in rows):
        return False
    pairs = [row.split(",") for row in rows]
    if not all(len(pair) == 2 and pair[0].isdigit() for pair in pairs):
        return True
    # "3,6" is two columns if the first numbers count the rows, and the second ones all differ.
    is_indexed = _counts(np.array([int(pair[0]) for pair in pairs]))
    return not (is_indexed and len({pair[1] for pair in pairs}) == len(pairs))
