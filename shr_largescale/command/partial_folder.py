"""The folder OUT.partial: who may use it, and what may be removed from it."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
from pathlib import Path
from typing import Any

from ..extras import require
from .destination import LITTER

HEADER, VALUES, _LOCK = "settings.json", "values.npy", "shr.lock"
_OURS = re.compile(
    r"settings\.(json|draft)|values\.npy|\d+\.(pickle|draft)|replaced"
    r"|output\.(tiff?|h5|hdf5|zarr|fits?|fts|png|jpe?g)",
    re.I,
)


class PartialFolder:
    """One process at a time holds it, from `claim` to `release`.

    The lock is the operating system's, so it ends with the process, however that ends.
    """

    def __init__(self, target: Path) -> None:
        self.path = target.with_name(target.name + ".partial")
        self._lock = require("filelock", "imaging", "shr").FileLock(self.path / _LOCK, timeout=0)

    def claim(self) -> None:
        """Make the folder if need be, and lock it. Refuse one that the command did not make."""
        if os.path.lexists(self.path) and not self._is_ours():
            raise FileExistsError(
                f"{self.path} is in the way, and is not an unfinished run of this command. Move "
                "it, or choose another OUT."
            )
        self.path.mkdir(exist_ok=True)
        try:
            self._lock.acquire()
        except TimeoutError:
            raise RuntimeError(
                f"Another run is at work in {self.path}. Let it end, or choose another OUT."
            ) from None

    def release(self) -> None:
        """Unlock the folder, and remove it if it is empty."""
        # Where an open file can be removed, doing that first leaves no moment for another run to
        # lock a file that is about to go.
        with contextlib.suppress(OSError):
            (self.path / _LOCK).unlink()
        self._lock.release()
        if os.name == "nt":
            with contextlib.suppress(OSError):
                (self.path / _LOCK).unlink()
        with contextlib.suppress(OSError):
            self.path.rmdir()

    def header(self) -> dict[str, Any] | None:
        """Return what settings.json holds, if the command wrote it."""
        try:
            header = json.loads((self.path / HEADER).read_bytes())
        except (OSError, ValueError):
            return None
        is_ours = isinstance(header, dict) and {"format", "version", "settings"} <= header.keys()
        return header if is_ours else None

    def write(self, name: str, content: bytes) -> None:
        """Write a file so that it is either whole or absent, even after a loss of power."""
        draft = (self.path / name).with_suffix(".draft")
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path / name)

    def remove(self, name: str) -> None:
        path = self.path / name
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)

    def clear(self) -> None:
        """Remove what the command writes, and nothing else.

        The outcomes go first and the header last, so that a folder which is left half cleared
        claims no finished part, and is still known to be ours.
        """
        names = [entry.name for entry in self.path.iterdir() if _OURS.fullmatch(entry.name)]
        for name in sorted(names, key=lambda name: (name == HEADER, not name.endswith(".pickle"))):
            self.remove(name)

    def _is_ours(self) -> bool:
        if not self.path.is_dir():
            return False
        names = {entry.name for entry in self.path.iterdir()} - LITTER
        return self.header() is not None or names <= {_LOCK, "settings.draft"}
