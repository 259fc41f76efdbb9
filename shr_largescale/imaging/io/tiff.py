"""TIFF: one stack, or a folder of projections, flats and darks."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import InputWarning, warn
from ...extras import require
from .stacks import Array, Content, FrameByFrame, Unpacked, require_sane
from .units import metres

_KINDS = {
    "darks": re.compile(r"(dark|drk)(s|fields?|frames?|images?|end|before|after)?|df|di|dc"),
    "flats": re.compile(
        r"(flat|white|bright|ref|reference)(s|fields?|frames?|images?|before|after|hst)?|ff|io|ob|openbeam"
    ),
}


class Pages(FrameByFrame):
    """The frames of some files, in order."""

    def __init__(self, files: list[Path]) -> None:
        layouts = [_layout(file) for file in files]
        for file, (shape, _, _) in zip(files, layouts, strict=True):
            if shape[1:] != layouts[0][0][1:]:
                raise ValueError(
                    f"{file.name} has frames of shape {shape[1:]}, but those of {files[0].name} "
                    f"have shape {layouts[0][0][1:]}."
                )
        self._files, self._layouts = files, layouts
        self._firsts = np.cumsum([0] + [shape[0] for shape, _, _ in layouts])
        self.shape = (int(self._firsts[-1]), *layouts[0][0][1:])
        self.dtype = np.result_type(*{dtype for _, dtype, _ in layouts})
        require_sane(files[0].name, self.shape)

    def frames(self, numbers: range) -> Iterator[Array]:
        wanted = np.array(numbers, int)
        owners = np.searchsorted(self._firsts, wanted, "right") - 1
        for owner in np.unique(owners):
            path, (shape, dtype, offset) = self._files[owner], self._layouts[owner]
            pages, size = (
                (wanted[owners == owner] - self._firsts[owner]).tolist(),
                shape[1] * shape[2],
            )
            try:
                if offset is not None:
                    for page in pages:
                        yield np.fromfile(
                            path, dtype, size, offset=offset + page * size * dtype.itemsize
                        ).reshape(shape[1:])
                    continue
                with _open(path) as file:
                    yield from (file.pages[page].asarray() for page in pages)
            except Exception as error:
                raise OSError(f"Cannot read {path}: {error}") from error


def read_tiff(path: Path) -> Content:
    groups = _sorted_out(path) if path.is_dir() else {"data": [path]}
    stacks = {kind: Unpacked(Pages(files)) for kind, files in groups.items()}
    data: Any = stacks["data"]
    if data.shape[0] == 1:  # one sinogram
        data = data[:, :, :][0]
    return Content(
        data, None, stacks.get("flats"), stacks.get("darks"), pixel_size(groups["data"][0])
    )


def read_frames(path: Path) -> Unpacked:
    """Return all frames of a file, or of the files in a folder."""
    return Unpacked(Pages(files_in(path) if path.is_dir() else [path]))


def pixel_size(path: Path) -> float | None:
    """Return the metres that OME or ImageJ state. TIFF's own resolution is meant for printing."""
    with _open(path) as file:
        if size := re.search(r'PhysicalSizeX="([^"]+)"', file.ome_metadata or ""):
            units = re.search(r'PhysicalSizeXUnit="([^"]+)"', file.ome_metadata)
            return metres(float(size[1]), units[1] if units else "um")
        page = file.pages[0]
        units = (file.imagej_metadata or {}).get("unit", "cm" if page.resolutionunit == 3 else "")
        return metres(1 / (page.resolution[0] or np.inf), str(units))


def files_in(folder: Path) -> list[Path]:
    """Return the TIFF files in the order of the numbers in their names."""
    files = [
        f
        for f in folder.iterdir()
        if f.suffix.lower() in (".tif", ".tiff") and f.name[0] != "." and f.is_file()
    ]
    return sorted(files, key=lambda file: (_pattern(file), _numbers(file)))


def _open(path: Path) -> Any:
    return require("tifffile", "imaging", "read_scan").TiffFile(path)


def _layout(path: Path) -> tuple[tuple[int, ...], np.dtype[Any], int | None]:
    """Return a file's (frames, rows, bins), its type, and the offset of raw values."""
    with path.open("rb") as stream:
        if stream.read(2) not in (b"II", b"MM"):
            raise ValueError(f"{path.name} is empty, or not a TIFF file.")
    with _open(path) as file:
        page, series, size = file.pages[0], file.series, file.filehandle.size
        if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "iuf":
            raise ValueError(
                f"{path.name} has pages of shape {page.shape}, where grey values are needed."
            )
        require_sane(path.name, page.shape, whole_frames=True)
        if len(series[0].shape) > 3 or any(each.shape[-2:] != page.shape for each in series):
            raise ValueError(
                f"{path.name} holds the shapes {[each.shape for each in series]}, not one stack."
            )
        count = series[0].size // page.size if len(series) == 1 else len(file.pages)
        offset = series[0].dataoffset if len(series) == 1 else None
        last = file.pages[-1]
        end = (
            max(np.add(last.dataoffsets, last.databytecounts))
            if offset is None
            else offset + series[0].nbytes
        )
        stated = (file.imagej_metadata or {}).get("images", 0)
        if shaped := re.match(r'\{"shape": \[(\d+), \d+, \d+\]', page.description):
            stated = int(shaped[1])
        if end > size or count < stated or (offset is None and len(file.pages) < count):
            raise ValueError(f"{path.name} is cut short.")
        return (count, *page.shape), page.dtype.newbyteorder(file.byteorder), offset


def _pattern(file: Path) -> str:
    return re.sub(r"\d+", "#", file.stem.lower())


def _numbers(file: Path) -> list[int]:
    return list(map(int, re.findall(r"\d+", file.stem)))


def _sorted_out(folder: Path) -> dict[str, list[Path]]:
    """Tell the flats and the darks by their names. The longest other series is the projections."""
    series = defaultdict(list)
    for place in (
        folder,
        *sorted(f for f in folder.iterdir() if f.is_dir() and f.name[0] not in "._"),
    ):
        for file in files_in(place):
            series[f"{place.relative_to(folder)}/{_pattern(file)}"].append(file)
    if not series:
        raise ValueError("the folder holds no TIFF files.")
    words = {name: set(re.findall("[a-z]+", name.lower())) for name in series}
    shared = set.intersection(*words.values())  # such as the name of the sample
    groups: dict[str, list[Path]] = defaultdict(list)
    for name in list(series):
        kind = next(
            (k for k in _KINDS if any(map(_KINDS[k].fullmatch, words[name] - shared))), None
        )
        if kind:
            groups[kind] += series.pop(name)
    # A stack counts with its frames.
    lengths = {
        name: len(files) if files[1:] else _frame_count(files[0]) for name, files in series.items()
    }
    ranked = sorted(series, key=lambda name: -lengths[name])
    if not ranked or (ranked[1:] and lengths[ranked[1]] > max(lengths[ranked[0]] / 2, 1)):
        raise ValueError(
            f"it is not clear which files are the projections, among {sorted(words)}. Put them in "
            "a folder of their own, and pass flats= and darks=."
        )
    groups["data"] = files = series[ranked[0]]
    if ranked[1:]:
        warn(
            f"In {folder}, these files are not used: {ranked[1:]}. # stands for a number.",
            InputWarning,
        )
    numbers = np.array([_numbers(file) for file in files])
    if len(np.unique(numbers, axis=0)) < len(files):
        raise ValueError(f"two files of the series {ranked[0]} have the same number.")
    counters = [column for column in numbers.T if np.ptp(column)]
    if len(counters) == 1 and np.ptp(steps := np.diff(counters[0])) and np.median(steps) == 1:
        gap = files[np.argmax(steps > 1)].name
        warn(f"The numbers of the projections in {folder} have a gap after {gap}.", InputWarning)
    return groups


def _frame_count(path: Path) -> int:
    try:
        return _layout(path)[0][0]
    except ValueError:  # a stray picture of any kind
        return 0
