"""Lists of angles, as people and their programs save them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np

from ...exceptions import InputWarning, warn
from .stacks import Array

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"(?<=[\d.])\s*(?:°|deg(?:ree)?s?|rad(?:ian)?s?)"
_ANGLE = re.compile(r"angle|theta|tilt|rot|deg|rad|°|θ", re.I)
_SUFFIXES = (".rawtlt", ".tlt", ".ang", ".txt", ".csv")
_LARGEST_FILE = 2**26


def in_radians(theta: Array, units: str, source: str) -> Array:
    """Convert angles whose ``units`` are degrees unless they say otherwise."""
    if units in ("rad", "rads", "radian", "radians"):
        return theta
    if units not in ("", "°", "deg", "degs", "degree", "degrees"):
        raise ValueError(f"{source} has the units {units!r}, not degrees or radians.")
    if len(theta) > 1 and np.ptp(theta) <= 2.001 * np.pi:
        warn(
            f"{source} is read as degrees, but spans only {np.ptp(theta):.3g}. If it is in "
            "radians, pass angles=np.degrees(scan.angles) to reconstruct.",
            InputWarning,
        )
    return np.radians(theta)


def list_beside(path: Path) -> Path | None:
    """Return the list of angles that goes with a file by its name, or with a folder."""
    folder = path if path.is_dir() else path.parent
    lists = [
        f for f in sorted(folder.iterdir()) if f.suffix.lower() in _SUFFIXES and f.name[0] != "."
    ]
    if path.is_dir():
        lists = [
            f
            for f in lists
            if f.suffix.lower() in _SUFFIXES[:3] or re.search("angle|theta", f.stem, re.I)
        ]
        return lists[0] if len(lists) == 1 else None
    own = {f.suffix.lower(): f for f in lists if f.stem.lower() == path.stem.lower()}
    # IMOD's .tlt holds the angles after alignment, and its .rawtlt those from the microscope.
    order = _SUFFIXES[1::-1] if path.suffix.lower() == ".ali" else _SUFFIXES[:3]
    return next((own[suffix] for suffix in order if suffix in own), None)


def read_text(path: Path) -> str:
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError(f"{path} is too large for a text file of this kind.")
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def read_angles(path: Path) -> Array:
    """Read one row or column of numbers, or the column of a table that its header names.

    They are in degrees, unless the file says radians, or they all lie within a turn in radians.
    """
    if path.suffix.lower() == ".npy":
        theta, words = np.ravel(np.load(path)).astype(float), ""
    else:
        theta, words = _column(path, read_text(path))
    if re.search(r"rad(ian)?s?(?![a-z])", words, re.I):
        return theta
    is_small = len(theta) > 7 and abs(theta).max() <= 2.001 * np.pi
    if is_small and not re.search("deg|°", words, re.I) and "tlt" not in path.suffix.lower():
        warn(
            f"The angles in {path} reach only {abs(theta).max():.3g}, and are read as radians. If "
            "they are in degrees, put that word in a first line.",
            InputWarning,
        )
        return theta
    return np.radians(theta)


def _column(path: Path, content: str) -> tuple[Array, str]:
    """Return the numbers, and the text that may name their units."""
    content = unicodedata.normalize("NFKC", content.replace("º", "°"))
    content = content.translate({0x2212: "-", 0x2013: "-", 0x1A: None, 0xFEFF: None})
    lines = dict(enumerate(map(str.strip, content.splitlines()), 1))
    bare = {n: re.sub(r"""["'\[\]]|(^|\s)[#%].*""", "", line) for n, line in lines.items()}
    # A table may follow a title, or other numbers as in Nikon's _ctdata.txt. Its header names it.
    headers = [n for n, line in lines.items() if _ANGLE.search(line) and not re.search(r"\d", line)]
    first = next((n for n in headers if bare[n]), headers[0] if headers else 0)
    rows = {n: re.sub(_UNIT, "", line, flags=re.I) for n, line in bare.items() if n > first}
    rows = {n: row for n, row in rows.items() if row.strip(" \t,;")}
    while (
        rows and not first and re.match(r"(?!nan|inf|n/a)[^\W\d]", rows[min(rows)], re.I)
    ):  # a title
        del rows[min(rows)]
    if not rows:
        raise ValueError(f"{path} holds no list of numbers.")
    header = lines.get(first, "").lstrip("#% ")
    if _has_decimal_commas(list(rows.values()), "," in header.strip(",")):
        rows = {n: re.sub(r"(?<=\d),(?=\d)", ".", row) for n, row in rows.items()}
    separator = next((mark for mark in ";\t," if mark in rows[min(rows)]), r"[\s:]+")
    table = {
        n: [cell.strip() for cell in re.split(separator, row.strip(" "))] for n, row in rows.items()
    }
    names = re.split(separator, re.sub(r"\s+(?=[(\[/]|in |deg|rad)", "", header))
    named = [i for i, name in enumerate(names) if _ANGLE.search(name)]
    if len(named) == 1 and 1 < len(names) == len(table[min(table)]):
        table, header = (
            {n: row[named[0] :][:1] or [""] for n, row in table.items()},
            names[named[0]],
        )
    else:
        table = {n: [cell for cell in row if cell] for n, row in table.items()}
    width = len(table[min(table)])
    for n, row in table.items():
        if not all(re.fullmatch(_NUMBER, cell) for cell in row) or (
            len(row) != width and n != max(table)
        ):
            raise ValueError(f"Line {n} of {path} is {lines[n][:40]!r}, where an angle is needed.")
    values, words = (
        np.array([cell for row in table.values() for cell in row], float),
        header + " " + lines[min(table)],
    )
    if 1 in (width, len(table)) or len(values) % width:  # a column, or a row that may be wrapped
        return values, words
    varying = [column for column in values.reshape(-1, width).T if np.ptp(column)]
    if len(useful := [column for column in varying if not _counts(column)] or varying[-1:]) != 1:
        raise ValueError(f'{path} has {width} columns. Keep one, or call it "angle" in a header.')
    return useful[0], words


def _counts(column: Array) -> bool:
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())


def _has_decimal_commas(rows: list[str], header_has_commas: bool) -> bool:
    if any("." in row or ", " in row for row in rows):
        return False
    if any(re.search(r"[;\s]", row) for row in rows):
        return True
    if header_has_commas or len(rows) == 1 or any(row.count(",") > 1 for row in rows):
        return False
    pairs = [row.split(",") for row in rows]
    # "3,6" is an index and an angle if the first numbers count the rows, and the second ones vary.
    indexed = all(len(pair) == 2 and pair[0].isdigit() for pair in pairs) and _counts(
        np.array([int(p[0]) for p in pairs])
    )
    return not (indexed and len({pair[1] for pair in pairs}) == len(pairs))
