"""TIFF files as stacks of frames."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .stacks import Array, FrameByFrame, require_sane
from .tiff_series import largest_series, planes_of, spans_files
from .tiff_tags import (
    SIGNATURES,
    as_shown,
    is_shown_as_stored,
    open_tiff,
    require_decoder,
    warn_if_not_inverted,
)

Layout = tuple[tuple[int, ...], np.dtype[Any], int | None]
"""A file's (frames, rows, bins), its type, and its offset if the raw values can be read there."""


class Pages(FrameByFrame):
    """All frames of some files, in order."""

    def __init__(self, files: list[Path]) -> None:
        layouts = [_layout(file, is_first=file is files[0]) for file in files]
        frame = layouts[0][0][1:]
        for file, (shape, _, _) in zip(files, layouts, strict=True):
            if shape[1:] != frame:
                raise ValueError(
                    f"{file.name} has frames of shape {shape[1:]}, but those of {files[0].name} "
                    f"have shape {frame}."
                )
        self._files = files
        self._layouts = layouts
        self._firsts = np.cumsum([0] + [shape[0] for shape, _, _ in layouts])
        self.shape = (int(self._firsts[-1]), *frame)
        self.dtype = np.result_type(*{dtype for _, dtype, _ in layouts})
        require_sane(files[0].name, self.shape)

    @property
    def files(self) -> list[Path]:
        return self._files

    def frames(self, numbers: range) -> Iterator[Array]:
        wanted = np.array(numbers, int)
        owners = np.searchsorted(self._firsts, wanted, "right") - 1
        for owner in np.unique(owners):
            path = self._files[owner]
            (_, rows, bins), dtype, offset = self._layouts[owner]
            pages = (wanted[owners == owner] - self._firsts[owner]).tolist()
            if offset is None:
                yield from _decoded(path, pages)
                continue
            with _naming(path):
                for page in pages:
                    start = offset + page * rows * bins * dtype.itemsize
                    yield np.fromfile(path, dtype, rows * bins, offset=start).reshape(rows, bins)


class Planes(FrameByFrame):
    """The frames of one OME series, each given by its file and its page."""

    def __init__(self, planes: list[tuple[Path, int]]) -> None:
        self._planes = planes
        first = next(self.frames(range(1)))
        self.shape = (len(planes), *first.shape)
        self.dtype = first.dtype
        require_sane(planes[0][0].name, self.shape)

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(path for path, _ in self._planes))

    def frames(self, numbers: range) -> Iterator[Array]:
        planes = (self._planes[number] for number in numbers)
        for path, own in itertools.groupby(planes, lambda plane: plane[0]):
            yield from _decoded(path, [page for _, page in own])


def stack_of(files: list[Path]) -> tuple[Pages | Planes, int]:
    """Return the frames of these files, and the number of the series that holds them.

    One OME file by itself stands for its largest series, wherever the planes of that are.
    """
    if len(files) == 1:
        path = files[0]
        with _open(path) as file:
            if file.is_ome and (spans_files(file) or len(file.series) > 1):
                number = largest_series(file, path)
                series = file.series[number]
                _require_one_stack(path, series.keyframe, [series])
                return Planes(planes_of(series)), number
    return Pages(files), 0


def _open(path: Path, **options: Any) -> Any:
    with path.open("rb") as stream:
        if stream.read(4) not in SIGNATURES:
            raise ValueError(f"{path.name} is empty, or not a TIFF file.")
    return open_tiff(path, **options)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise OSError(f"Cannot read {path}: {error}") from error


def _decoded(path: Path, pages: list[int]) -> Iterator[Array]:
    with _naming(path), open_tiff(path) as file:
        for number in pages:
            page = file.pages[number]
            yield as_shown(page.asarray(), "YX", page.keyframe)[0]


def _layout(path: Path, is_first: bool) -> Layout:
    with _open(path) as file:
        if not spans_files(file):
            return _own_layout(path, file, is_first)
    with _open(path, is_ome=False) as file:
        return _own_layout(path, file, is_first)


def _own_layout(path: Path, file: Any, is_first: bool) -> Layout:
    page = file.pages[0]
    series = file.series
    _require_one_stack(path, page, series)
    if file.is_ome and len(series) > 1:
        raise ValueError(f"{path.name} holds several series, and is one of several files.")
    if is_first:
        warn_if_not_inverted(page, path)

    # A file that was written a page at a time has a series for each.
    count, offset = len(file.pages), None
    if len(series) == 1:
        count, offset = series[0].size // page.size, series[0].dataoffset
    shape, dtype = page.shape, page.dtype.newbyteorder(file.byteorder)
    if not is_shown_as_stored(page):
        shown = as_shown(np.zeros(page.shape, page.dtype), "YX", page)[0]
        if shown.ndim > 2:
            raise ValueError(f"{path.name} has a palette of colours, where grey values are needed.")
        shape, dtype, offset = shown.shape, shown.dtype, None

    if offset is None:
        last = file.pages[-1]
        end = max(np.add(last.dataoffsets, last.databytecounts))
    else:
        end = offset + series[0].nbytes
    stated = (file.imagej_metadata or {}).get("images", 0)
    if shaped := re.match(r'\{"shape": \[(\d+), \d+, \d+\]', page.description):
        stated = int(shaped[1])
    lacks_pages = offset is None and len(file.pages) < count
    if end > file.filehandle.size or count < stated or lacks_pages:
        raise ValueError(f"{path.name} is cut short.")
    return (count, *shape), dtype, offset


def _require_one_stack(path: Path, page: Any, series: list[Any]) -> None:
    if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "iuf":
        raise ValueError(
            f"{path.name} has pages of shape {page.shape}, where grey values are needed."
        )
    require_sane(path.name, page.shape, whole_frames=True)
    require_decoder(page)
    if len(series[0].shape) > 3 or any(each.shape[-2:] != page.shape for each in series):
        shapes = [each.shape for each in series]
        raise ValueError(f"{path.name} holds the shapes {shapes}, not one stack.")
