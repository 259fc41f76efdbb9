"""Lists of angles, as people and their programs save them."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting
from .angle_table import find_column
from .mdoc import read_mdoc
from .stacks import Array
from .text import read_text

_OWN_SUFFIXES = (".rawtlt", ".tlt", ".ang", ".mdoc")  # which only lists of angles have
_FULL_TURN = 2.001 * np.pi


def in_radians(theta: Array, units: str, source: str) -> Array:
    """Convert angles whose ``units`` are degrees unless they say otherwise."""
    if units in ("rad", "rads", "radian", "radians"):
        return theta
    if units not in ("", "°", "deg", "degs", "degree", "degrees"):
        raise ValueError(f"{source} has the units {units!r}, not degrees or radians.")
    if len(theta) > 1 and np.ptp(theta) <= _FULL_TURN:
        message = Message(
            f"{source} is read as degrees, but spans only {np.ptp(theta):.3g}. If it is in "
            "radians, pass ",
            Setting("angles", code="angles=np.degrees(scan.angles) to reconstruct"),
            ".",
        )
        warn(message, InputWarning)
    return np.radians(theta)


def list_beside(path: Path) -> Path | None:
    """Return the list of angles that goes with a file by its name, or with a folder."""
    folder = path if path.is_dir() else path.parent
    files = {file.name.lower(): file for file in sorted(folder.iterdir()) if file.name[0] != "."}
    if path.is_dir():
        lists = [file for file in files.values() if _is_a_list(file)]
        return lists[0] if len(lists) == 1 else None
    # IMOD's .tlt holds the angles after alignment, and its .rawtlt those from the microscope.
    suffixes = (".tlt", ".rawtlt") if path.suffix.lower() == ".ali" else _OWN_SUFFIXES
    names = [path.stem + suffix for suffix in suffixes] + [path.name + ".mdoc"]
    return next((files[name.lower()] for name in names if name.lower() in files), None)


def _is_a_list(file: Path) -> bool:
    if file.suffix.lower() in (".txt", ".csv"):
        return bool(re.search("angle|theta", file.stem, re.I))
    return file.suffix.lower() in _OWN_SUFFIXES


def read_angles(path: Path) -> Array:
    """Return in radians the angles of a text file, a SerialEM .mdoc file or a .npy file.

    They are in degrees, unless the file names another unit, or all lie within a turn in radians.
    """
    suffix = path.suffix.lower()
    units: set[float] = set()
    try:
        if suffix == ".mdoc":
            return read_mdoc(path)
        if suffix == ".npy":
            theta = np.ravel(np.load(path)).astype(float)
        else:
            theta, units = find_column(read_text(path))
        if len(units) > 1:
            raise ValueError("it names several units. Keep only that of the angles.")
    except ValueError as error:
        raise ValueError(f"the list {path} cannot be used: {error}") from None
    if units:
        return theta * units.pop()
    if len(theta) > 7 and abs(theta).max() <= _FULL_TURN and "tlt" not in suffix:
        warn(
            f"The angles in {path} reach only {abs(theta).max():.3g}, and are read as radians. If "
            "they are in degrees, put that word in a first line.",
            InputWarning,
        )
        return theta
    return np.radians(theta)
