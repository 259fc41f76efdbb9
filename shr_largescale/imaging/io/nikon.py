"""Nikon's cone-beam scans: an .xtekct file of settings, beside a TIFF file for each view."""

from __future__ import annotations

import configparser
import itertools
import re
from pathlib import Path

import numpy as np

from .angles import read_angles
from .stacks import Array, Content, Unpacked
from .text import read_text
from .tiff import Pages
from .tiff_folders import files_in
from .units import metres

# The settings that are not applied, each with the value at which it changes nothing.
_NEUTRAL = {
    "DetectorOffsetX": 0,
    "DetectorOffsetY": 0,
    "CentreOfRotationTop": 0,
    "CentreOfRotationBottom": 0,
    "ObjectOffsetX": 0,
    "ObjectOffsetY": 0,
    "ObjectRoll": 0,
    "ObjectTilt": 0,
    "RegionStartX": 0,
    "RegionStartY": 0,
    "CoefX0": 0,
    "CoefX1": 1,
    "CoefX2": 0,
    "CoefX3": 0,
    "CoefX4": 0,
    "Scale": 1,
    "Scattering": 0,
}
# The settings that say what was scanned. The scanner adds a file for each of its reconstructions.
_OF_THE_SCAN = (
    "Projections",
    "InitialAngle",
    "AngularStep",
    "SrcToObject",
    "SrcToDetector",
    "DetectorPixelSizeX",
    "WhiteLevel",
)


class _Settings:
    """The section [XTekCT] of one file."""

    def __init__(self, path: Path) -> None:
        parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
        try:
            parser.read_file(map(str.strip, read_text(path).splitlines()))
            self._section = parser["XTekCT"]
        except (configparser.Error, KeyError) as error:
            raise ValueError(
                f"{path.name} has no section [XTekCT] that can be read ({error})."
            ) from None
        self.path = path
        self.name = self.text("InputName") or self.text("Name") or path.stem

    def text(self, key: str) -> str:
        return self._section.get(key) or ""

    def number(self, key: str, default: float | None = None) -> float:
        try:
            return float((self.text(key) or str(default)).replace(",", "."))
        except ValueError:
            raise ValueError(f"its {key} is {self._section.get(key)!r}, not a number.") from None

    def length(self, key: str) -> float:
        units = self.text("Units") or "mm"
        if (length := metres(self.number(key), units)) is None:
            raise ValueError(f"its {key} is {self.text(key)} {units}, which is not a length.")
        return length

    def unused(self) -> list[str]:
        keys = [key for key, value in _NEUTRAL.items() if self.number(key, value) != value]
        keys += filter(self.text, ["BeamHardeningLUTFile"])
        return [f"{key} = {self.text(key)}" for key in keys]


def settings_in(folder: Path) -> list[Path]:
    """Return the .xtekct files of a folder."""
    files = (file for file in folder.iterdir() if file.name[0] != ".")
    return sorted(file for file in files if file.suffix.lower() == ".xtekct")


def read_nikon(paths: list[Path]) -> Content:
    """Read the scan that all of these files describe."""
    versions = list(map(_Settings, paths))
    _require_one_scan(versions)
    settings = versions[0]
    count = int(settings.number("Projections"))
    views = _views(settings, count)
    pages = Pages(views[:count])
    lists = _angle_lists(settings)[:1]

    distance = settings.length("SrcToObject")
    magnification = settings.length("SrcToDetector") / distance
    height = None
    if settings.text("DetectorPixelSizeY"):
        height = settings.length("DetectorPixelSizeY") / magnification
    unused = [entry for each in versions for entry in each.unused()]
    for key, length in zip(("DetectorPixelsY", "DetectorPixelsX"), pages.shape[1:], strict=True):
        if settings.number(key, length) != length:
            unused.append(f"{key} = {settings.text(key)} for views that have {length}")
    return Content(
        Unpacked(pages),
        _angles(settings, count, lists),
        flats=settings.number("WhiteLevel", 0) or None,
        pixel_size=settings.length("DetectorPixelSizeX") / magnification,
        pixel_height=height,
        source_distance=distance,
        is_divergent=True,
        unused=list(dict.fromkeys(unused)),
        files=[*paths, *lists, *views],
    )


def _require_one_scan(versions: list[_Settings]) -> None:
    first, *others = versions
    for other in others:
        differing = [key for key in _OF_THE_SCAN if other.number(key, 0) != first.number(key, 0)]
        if other.name != first.name:
            differing.append("the name of the views")
        if differing:
            raise ValueError(
                f"{first.path.name} and {other.path.name} differ in {', '.join(differing)}. Give "
                "the path of one of them."
            )


def _views(settings: _Settings, count: int) -> list[Path]:
    folder = settings.path.parent / settings.text("InputFolderName").replace("\\", "/")
    if not folder.is_dir():
        folder = settings.path.parent
    pattern = re.compile(re.escape(settings.name) + r"\D?(\d+)", re.I)
    matches = ((pattern.fullmatch(file.stem), file) for file in files_in(folder))
    numbered = sorted((int(match[1]), file) for match, file in matches if match)
    # The scanner often takes the first view again at the end.
    if len(numbered) not in (count, count + 1) or not count:
        raise ValueError(
            f"it lists {count} projections, and there are {len(numbered)} TIFF files called "
            f"{settings.name}."
        )
    for (before, file), (after, _) in itertools.pairwise(numbered):
        if after != before + 1:
            raise ValueError(f"the numbers of its projections do not go on by 1 after {file.name}.")
    return [file for _, file in numbered]


def _angle_lists(settings: _Settings) -> list[Path]:
    names = ("_ctdata.txt", f"{settings.name}_ctdata.txt", f"{settings.name}.ang")
    files = {file.name.lower(): file for file in settings.path.parent.iterdir()}
    return [files[name.lower()] for name in names if name.lower() in files]


def _angles(settings: _Settings, count: int, lists: list[Path]) -> Array:
    """Nikon counts its angles in the opposite sense to ours, so they are negated."""
    if lists:
        turned = read_angles(lists[0])[:count]
    else:
        turned = np.radians(settings.number("AngularStep")) * np.arange(count)
    return -(np.radians(settings.number("InitialAngle", 0)) + turned)
