"""Nikon's cone-beam scans: an .xtekct file of settings, beside a TIFF file for each view."""

from __future__ import annotations

import configparser
import re
from pathlib import Path

import numpy as np

from ...exceptions import InputWarning, warn
from .angles import read_angles, read_text
from .stacks import Content, Unpacked
from .tiff import Pages, files_in

_NOT_APPLIED = ("DetectorOffsetY", "ObjectRoll", "ObjectTilt")


def read_nikon(path: Path) -> Content:
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    try:
        parser.read_file(read_text(path).splitlines())
        settings = parser["XTekCT"]
    except (configparser.Error, KeyError) as error:
        raise ValueError(f"it has no section [XTekCT] that can be read ({error}).") from None

    def number(key: str, default: float | None = None) -> float:
        try:
            return float((settings.get(key) or str(default)).replace(",", "."))
        except ValueError:
            raise ValueError(f"its {key} is {settings.get(key)!r}, not a number.") from None

    name, count = (
        settings.get("InputName") or settings.get("Name") or path.stem,
        int(number("Projections")),
    )
    folder = path.parent / (settings.get("InputFolderName") or "")
    files = [
        file
        for file in files_in(folder if folder.is_dir() else path.parent)
        if re.fullmatch(re.escape(name) + r"\D?\d+", file.stem, re.I)
    ]
    # The scanner often takes the first view again at the end.
    if len(files) not in (count, count + 1) or not count:
        raise ValueError(
            f"it lists {count} projections, and there are {len(files)} TIFF files called {name}."
        )
    lists = [
        f
        for f in sorted(path.parent.iterdir())
        if f.name.lower() in ("_ctdata.txt", f"{name.lower()}.ang")
    ]
    steps = (
        read_angles(lists[0])[:count]
        if lists
        else np.radians(number("AngularStep")) * np.arange(count)
    )
    if others := [key for key in _NOT_APPLIED if number(key, 0)]:
        warn(f"{path} sets {', '.join(others)}, which is not applied.", InputWarning)
    distance = number("SrcToObject") / 1000
    size = number("DetectorPixelSizeX") * distance / number("SrcToDetector")
    angles = np.radians(number("InitialAngle", 0)) + steps
    return Content(
        Unpacked(Pages(files[:count])),
        angles,
        number("WhiteLevel", 0) or None,
        None,
        size,
        distance,
    )
