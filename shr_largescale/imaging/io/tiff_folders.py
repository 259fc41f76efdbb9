"""A scan in TIFF files: one stack, or a folder of projections, flats and darks."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from ...exceptions import InputWarning, holding_warnings, warn
from ...remedies import Message, Setting
from .numbering import check_views, in_order, pattern_of
from .stacks import Content, Unpacked
from .tiff import Pages, stack_of
from .tiff_tags import WRITER, open_tiff, steps_of

# The words in the names of files and folders that say what they hold.
_KINDS = {
    "darks": re.compile(r"(dark|drk)(s|fields?|frames?|images?|end|before|after)?|df|di|dc"),
    "flats": re.compile(
        r"(flat|white|bright|ref|reference)(s|fields?|frames?|images?|before|after|hst)?"
        r"|ff|io|ob|openbeam"
    ),
    "results": re.compile(r"rec|reco|recon(s|struct\w*)?|fbp|fdk|gridrec|sirt"),
}
# These count only in the name of a folder, as a sample may well be called "bone slice".
_RESULTS = re.compile(r"slices?|vol(ume)?s?|results?|out(put)?|sino(gram)?s?|partial")
_VIEWS = re.compile(r"proj(s|ections?)?|prj|views?|radio(s|graphs?)?|tomo|raw|data|scan|sample")

Series = dict[str, list[Path]]
"""Sorted files, under their folder and the pattern of their names."""


def read_tiff(path: Path) -> Content:
    groups = _sorted_out(path) if path.is_dir() else {"data": [path]}
    views, number = stack_of(groups.pop("data"))
    others = {kind: stack_of(files)[0] for kind, files in groups.items()}
    with open_tiff(views.files[0]) as file:
        steps = steps_of(file, number)
    data: Any = Unpacked(views)
    if data.shape[0] == 1:  # One page is a sinogram, and its rows are views.
        data = data[:, :, :][0]
        steps.pop("Y", None)
    return Content(
        data,
        pixel_size=steps.get("X"),
        pixel_height=steps.get("Y"),
        files=[file for stack in (views, *others.values()) for file in stack.files],
        flats=Unpacked(others["flats"]) if "flats" in others else None,
        darks=Unpacked(others["darks"]) if "darks" in others else None,
    )


def read_frames(folder: Path) -> Content:
    """Return the frames of all files in a folder."""
    if not (files := files_in(folder)):
        raise ValueError("the folder holds no TIFF files.")
    stack = stack_of(files)[0]
    return Content(Unpacked(stack), files=stack.files)


def files_in(folder: Path) -> list[Path]:
    """Return the TIFF files in the order of their names."""
    files = (file for file in folder.iterdir() if file.suffix.lower() in (".tif", ".tiff"))
    return sorted(file for file in files if file.name[0] != "." and file.is_file())


def _sorted_out(folder: Path) -> dict[str, list[Path]]:
    """Return the files of the projections as "data", and those of any "flats" and "darks"."""
    series = _series_in(folder)
    if not series:
        raise ValueError("the folder holds no TIFF files.")
    words = {name: set(re.findall("[a-z]+", name.lower())) for name in series}
    shared = set.intersection(*words.values())  # such as the name of the sample

    groups: dict[str, list[Path]] = defaultdict(list)
    candidates: Series = {}
    results: Series = {}
    for name, files in series.items():
        own = words[name] - shared
        kinds = [kind for kind, word in _KINDS.items() if any(map(word.fullmatch, own))]
        if not kinds and _folder_is_called(name, _RESULTS):
            kinds = ["results"]
        if not kinds:
            candidates[name] = files
        elif kinds == ["results"]:
            results[name] = files
        else:
            groups[kinds[0]] += files

    if all(_length(files) < 2 for files in candidates.values()):
        candidates |= results  # Their names misled, as nothing else could be the views.
    chosen = _projections(candidates, groups.get("flats"))
    if chosen is None:
        raise ValueError(
            Message(
                f"it is not clear which files are the projections, among {sorted(series)}. Put "
                "them in a folder of their own, and pass ",
                Setting("flats"),
                " and ",
                Setting("darks"),
                ".",
            )
        )
    if unused := sorted({*candidates, *results} - {chosen}):
        warn(
            f"In {folder}, these files are not used: {unused}. # stands for a number.", InputWarning
        )
    check_views(series[chosen])
    return groups | {"data": series[chosen]}


def _series_in(folder: Path) -> Series:
    """Find the series in a folder and in those just below it. Our own outputs are left out."""
    below = sorted(each for each in folder.iterdir() if each.is_dir() and each.name[0] not in "._")
    series = defaultdict(list)
    for place in (folder, *below):
        for file in files_in(place):
            series[f"{place.relative_to(folder)}/{pattern_of(file)}"].append(file)
    return {name: in_order(files) for name, files in series.items() if not _is_ours(files)}


def _projections(candidates: Series, flats: list[Path] | None) -> str | None:
    """Return the name of the series that is by far the longest, or None if that does not decide."""
    shapes = {name: _shape(files[0]) for name, files in candidates.items()}
    if flats:
        frame = _shape(flats[0])[1:]
        shapes = {name: shape for name, shape in shapes.items() if shape[1:] == frame} or shapes
    lengths = {name: _length(candidates[name]) for name in shapes}
    if not lengths:
        return None
    longest, *others = sorted(lengths, key=lambda name: -lengths[name])
    rivals = [name for name in others if lengths[name] > 1]
    if any(2 * lengths[name] > lengths[longest] for name in rivals):
        return None

    def is_well_placed(name: str) -> bool:
        return name.startswith("./") or _folder_is_called(name, _VIEWS)

    # Slices often outnumber their views, and are kept in a folder of any name.
    if any(map(is_well_placed, rivals)) and not is_well_placed(longest):
        return None
    return longest


def _folder_is_called(series: str, word: re.Pattern[str]) -> bool:
    folder = series.partition("/")[0]
    return any(map(word.fullmatch, re.findall("[a-z]+", folder.lower())))


def _length(files: list[Path]) -> int:
    """Return about how many frames a series has."""
    return len(files) * _shape(files[0])[0]


def _shape(path: Path) -> tuple[int, ...]:
    """Return (frames, rows, bins) of what one file holds itself, or one frame of no shape."""
    try:
        with holding_warnings():
            return Pages([path]).shape
    except ValueError:  # It is a stray picture, or else the error comes again when it is read.
        return (1,)


def _is_ours(files: list[Path]) -> bool:
    """Whether these are volumes that the command wrote. Views that it deblurred are not."""
    try:
        with open_tiff(files[0]) as file:
            page = file.pages[0]
            return page.software.startswith(WRITER) and (len(files) == 1 or len(file.pages) > 1)
    except (ValueError, IndexError):
        return False
