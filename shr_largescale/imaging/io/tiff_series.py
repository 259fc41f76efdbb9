"""The series of a TIFF file. One of OME's may be spread over many files, or share one."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting


def spans_files(file: Any) -> bool:
    """Whether OME's metadata place planes in other files, or are themselves elsewhere."""
    xml = file.ome_metadata or ""
    return "<BinaryOnly" in xml or len(set(re.findall(r'FileName="([^"]*)"', xml))) > 1


def largest_series(file: Any, path: Path, remedy: Setting | None = None) -> int:
    """Return the number of the largest series, or the first of equals. Name any others."""
    sizes = [series.size for series in file.series]
    chosen = sizes.index(max(sizes))
    if len(sizes) > 1:
        shapes = [series.shape for series in file.series]
        message = Message(
            f"{path} holds {len(sizes)} series, of the shapes {shapes}. Only number {chosen}, "
            "counted from 0, is used."
        )
        if remedy:
            message = Message(message, " For another, pass ", remedy, ".")
        warn(message, InputWarning)
    return chosen


def planes_of(series: Any) -> list[tuple[Path, int]]:
    """Return the file and the page of each plane. Refuse a series that lacks some."""
    pages = list(series)
    if absent := sum(page is None for page in pages):  # tifffile would read them as zeros
        raise ValueError(
            f"{absent} of its {len(pages)} planes are not there. Keep all files of the series "
            "together, under the names that they were given."
        )
    return [(Path(page.parent.filehandle.path), page.index) for page in pages]
