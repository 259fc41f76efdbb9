"""The files that a run reads. None may be replaced, and all must hold still until it ends."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..imaging.io.links import with_linked_files

States = dict[str, list[int]]
"""The bytes of each file and the time of its last change, by its path."""


class Sources:
    """These files, and all that they link to, as they are now."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._files = with_linked_files(files)
        self.states = self._present_states()

    def within(self, path: Path) -> Path | None:
        """Return a file that is ``path`` under any of its names, or that lies in that folder."""
        if not path.exists():
            return None
        target = path.stat()
        folders = {folder: file for file in self._files for folder in file.parents}
        for place, file in (folders | {file: file for file in self._files}).items():
            if os.path.samestat(place.stat(), target):
                return file
        return None

    def changed_since(self, earlier: States) -> list[str]:
        """Return the files that have changed, have gone, or were not read before."""
        now = self._present_states()
        return sorted(name for name in earlier | now if earlier.get(name) != now.get(name))

    def _present_states(self) -> States:
        states = {str(file): file.stat() for file in self._files if file.exists()}
        return {name: [state.st_size, state.st_mtime_ns] for name, state in states.items()}
