"""The path OUT: whether it may be written, and the move of a finished output onto it."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path

from .sources import Sources

_IN_OUR_ZARR = re.compile(r"\.zgroup|(0/)?\.zattrs|0/\.zarray|0(/\d+)*")
LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
"""The files that a desktop leaves in any folder that it shows."""


class Destination:
    """Making one refuses, before any work is done, a path that must not or cannot be written."""

    def __init__(self, path: Path, overwrite: bool, sources: Sources) -> None:
        folder = path.absolute().parent
        if not folder.is_dir():
            raise ValueError(f"The folder {path.parent} does not exist.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise ValueError(f"The folder {folder} cannot be written to.")
        if source := sources.within(path):
            relation = "holds" if path.is_dir() else "is"
            raise ValueError(f"{path} {relation} the input {source}. Choose another OUT.")
        self.path = path
        self._require_replaceable()
        self._state = _state(path)
        if self._state and not overwrite:
            raise ValueError(f"{path} exists. Pass --overwrite to replace it.")

    def publish(self, finished: Path, aside: Path) -> None:
        """Move ``finished`` here. A folder that is in the way goes to ``aside``."""
        if _state(self.path) not in (None, self._state):
            raise FileExistsError(
                f"Something else wrote {self.path} during the run, and that is not replaced. The "
                f"result is in {finished}."
            )
        self._require_replaceable()
        if finished.is_file():  # Some file systems report a full disk only now.
            with finished.open("r+b") as file:
                os.fsync(file.fileno())
        if self.path.is_dir() or (finished.is_dir() and os.path.lexists(self.path)):
            self.path.rename(aside)
        finished.replace(self.path)

    def _require_replaceable(self) -> None:
        if self.path.is_dir() and not _is_our_zarr(self.path):
            raise FileExistsError(
                f"{self.path} is a folder of something else, or has been added to, and is not "
                "replaced. Choose another OUT."
            )


def _state(path: Path) -> tuple[int, ...] | None:
    """Return what changes if anything is written to the path, or None if nothing is there."""
    if not os.path.lexists(path):
        return None
    state = path.lstat()
    return state.st_ino, state.st_size, state.st_mtime_ns


def _is_our_zarr(folder: Path) -> bool:
    """Whether the command wrote the folder, and it holds nothing more."""
    try:
        attributes = json.loads((folder / ".zattrs").read_bytes())
    except (OSError, ValueError):
        return False
    if set(attributes) != {"multiscales", "shr_largescale"}:
        return False
    entries = (entry for entry in folder.rglob("*") if entry.name not in LITTER)
    return all(_IN_OUR_ZARR.fullmatch(entry.relative_to(folder).as_posix()) for entry in entries)
