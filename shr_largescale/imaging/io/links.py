"""The other files that an HDF5 file takes its data from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ...extras import require
from .hdf5 import linked_file, open_file


def with_linked_files(paths: Iterable[Path]) -> list[Path]:
    """Return these files, and all that they reach by links, virtual datasets or raw storage."""
    h5py = require("h5py", "imaging", "read_scan")
    found = list(dict.fromkeys(path.resolve() for path in paths))
    seen = set(found)
    for path in found:  # which grows on the way
        if path.suffix.lower() in (".tif", ".tiff") or not h5py.is_hdf5(path):
            continue
        try:
            with open_file(path) as file:
                names = set(_file_names(h5py, file))
        except OSError:  # A file that cannot be opened gives no data either.
            continue
        for name in sorted(names):
            if (other := linked_file(path, name)) and other.resolve() not in seen:
                seen.add(other.resolve())
                found.append(other.resolve())
    return found


def _file_names(h5py: Any, file: Any) -> Iterator[str]:
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            yield link.filename
        elif isinstance(link, h5py.HardLink) and isinstance(node := file[name], h5py.Dataset):
            if node.is_virtual:
                yield from (source.file_name for source in node.virtual_sources())
            yield from (other for other, _, _ in node.external or ())
