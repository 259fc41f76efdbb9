"""The .mdoc files that SerialEM and Thermo Fisher's Tomography write beside a tilt series."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...exceptions import InputWarning, warn
from .stacks import Array
from .text import read_text

_SECTION = re.compile(r"^\s*\[\s*ZValue\s*=\s*(\d+)\s*\]", re.M | re.I)
_TILT = re.compile(r"^\s*TiltAngle\s*=\s*(\S+)\s*$", re.M | re.I)


def read_mdoc(path: Path) -> Array:
    """Return the tilt of each image of the stack, in radians."""
    head, *rest = _SECTION.split("\n".join(read_text(path).splitlines()))
    tilts = {}
    for number, section in zip(rest[::2], rest[1::2], strict=True):
        if not (match := _TILT.search(section)):
            raise ValueError(f"its section ZValue = {number} has no TiltAngle.")
        # An image that was taken again has a second section, which replaces the first.
        tilts[int(number)] = float(match[1].replace(",", "."))
    if not tilts or sorted(tilts) != list(range(len(tilts))):
        raise ValueError("its sections [ZValue = n] do not count from 0 without a gap.")
    degrees = np.array([tilts[number] for number in sorted(tilts)])

    steps = np.diff(degrees)
    if re.search(r"\[\s*T\s*=\s*Tomography", head) and (steps > 0).any() and (steps < 0).any():
        warn(
            f"{path} is from Thermo Fisher's Tomography, which lists the images as they were taken "
            "and stacks them by rising angle. The stack is taken to be in that order.",
            InputWarning,
        )
        degrees.sort()
    return np.radians(degrees)
