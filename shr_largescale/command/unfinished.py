"""A run until its output is whole, kept in the folder OUT.partial.

The folder has the values in values.npy, a pickle with the outcome of each finished part, and
settings.json. That holds

- ``format``, ``version`` and ``settings``, which are the command's arguments;
- ``files``, with the size and the time of every file that is read;
- ``decisions``, with the ``partition`` into slabs or tiles, and the ``alpha`` and the
  count of ``photons`` that they share.

Format 1 had neither of the last two, and pickled each outcome bare, not under the key "outcome".
The warnings in an outcome name the classes of `remedies`.
"""

from __future__ import annotations

import json
import math
import os
import pickle
import shutil
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .. import __version__
from ..exceptions import InputWarning, warn
from .destination import Destination
from .older_runs import still_valid
from .partial_folder import HEADER, VALUES, PartialFolder
from .sources import Sources

FORMAT = 2
_FREE_TO_CHANGE = ("max_memory",)  # The stored partition holds, whatever the memory is.
_ADDED = {"back_project": False}  # A run that does not list these settings had these values.


class Unfinished:
    """An ``out`` that is its own `Journal`. Leaving the block moves `finished_output` to OUT."""

    dtype = np.dtype(np.float32)

    def __init__(
        self,
        destination: Destination,
        sources: Sources,
        settings: dict[str, Any],
        shape: tuple[int, ...],
        *,
        resume: bool,
        overwrite: bool,
    ) -> None:
        self.shape = shape
        self.shr_journal = self
        self._destination = destination
        self._sources = sources
        self._resume = resume
        self._overwrite = overwrite
        self._folder = PartialFolder(destination.path)
        self.finished_output = self._folder.path / f"output{destination.path.suffix}"
        self.identity = {"format": FORMAT, "version": __version__, "settings": settings}
        self._decisions: dict[str, Any] = {}
        self._is_from_another_release = False

    def __enter__(self) -> Self:
        if source := self._sources.within(self._folder.path):
            raise ValueError(f"{self._folder.path} holds the input {source}. Choose another OUT.")
        self._folder.claim()
        try:
            stored = self._folder.header()
            if stored and not (self._resume or self._overwrite):
                raise FileExistsError(
                    f"{self._folder.path} holds an unfinished run. Pass --resume to finish it, or "
                    "--overwrite to start again."
                )
            if stored and self._resume and self._has_parts():
                self._go_on(stored)
            else:
                self._start()
        except BaseException:
            self._folder.release()
            raise
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        del self.values
        try:
            if error is None:
                self._publish()
            elif self._has_parts():
                self._folder.remove(self.finished_output.name)
                error.add_note("What is finished is kept: run the same command with --resume.")
            else:
                self._folder.clear()
        finally:
            self._folder.release()

    def __setitem__(self, index: Any, values: Any) -> None:
        self.values[index] = values

    def flush(self) -> None:
        self.values.flush()

    def recalled(self, name: str, decide: Callable[[], Any]) -> Any:
        if name not in self._decisions:
            self._decisions[name] = json.loads(json.dumps(decide(), default=float))
            if not self._is_from_another_release:
                self._write_header()
        return self._decisions[name]

    def finished(
        self, places: dict[int, list[Any]], solve: Callable[[int], list[Any]]
    ) -> dict[int, tuple[Any, ...]]:
        stored = {int(file.stem): file for file in self._folder.path.glob("[0-9]*.pickle")}
        outcomes = {}
        for number in stored.keys() & places.keys():
            entry = pickle.loads(stored[number].read_bytes())
            # Format 1 has no lock, so a run of it may still be adding its outcomes to ours.
            if isinstance(entry, dict):
                outcomes[number] = entry["outcome"]
            elif self._is_from_another_release:
                outcomes[number] = entry
        if self._is_from_another_release:
            outcomes = still_valid(outcomes, self.values, places, solve)
            for number in stored.keys() - outcomes.keys():
                stored[number].unlink()
            for number, outcome in outcomes.items():
                self._keep(number, outcome)
            self._write_header()
            self._is_from_another_release = False
        return outcomes

    def write(self, number: int, outcome: tuple[Any, ...]) -> None:
        self._keep(number, outcome)

    def _keep(self, number: int, outcome: tuple[Any, ...]) -> None:
        self._folder.write(f"{number}.pickle", pickle.dumps({"outcome": outcome}))

    def _has_parts(self) -> bool:
        return any(self._folder.path.glob("[0-9]*.pickle"))

    def _start(self) -> None:
        self._folder.clear()
        try:
            needed = 2 * self.dtype.itemsize * float(math.prod(self.shape))
            if needed > shutil.disk_usage(self._folder.path).free:
                raise OSError(
                    f"{self._destination.path} needs {needed / 1e9:.3g} GB while it is written, "
                    "and the disk has less."
                )
            self._write_header()
            path = self._folder.path / VALUES
            self.values = np.lib.format.open_memmap(path, "w+", self.dtype, self.shape)
            # A full disk under a memmap kills the process, so the room is taken now.
            if hasattr(os, "posix_fallocate"):
                with path.open("r+b") as file:
                    os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        except BaseException:
            self._folder.clear()
            raise

    def _go_on(self, stored: dict[str, Any]) -> None:
        self._require_same(stored)
        if stored["format"] == 1 and (newer := self._unwatched_changes()):
            warn(
                f"Since the unfinished run began, {_listed(newer)}. So all parts are solved again.",
                InputWarning,
            )
            return self._start()
        try:
            self.values = np.load(self._folder.path / VALUES, mmap_mode="r+")
            if self.values.shape != self.shape:
                raise ValueError(f"its shape is {self.values.shape}, and not {self.shape}")
        except (OSError, ValueError, EOFError) as error:
            raise ValueError(
                f"{self._folder.path / VALUES} cannot be used ({error}). Start again with "
                "--overwrite."
            ) from error
        self._folder.remove(self.finished_output.name)
        self._folder.remove("replaced")
        self._decisions = stored.get("decisions", {})
        self._is_from_another_release = (stored["format"], stored["version"]) != (
            FORMAT,
            __version__,
        )

    def _require_same(self, stored: dict[str, Any]) -> None:
        if stored["format"] > FORMAT:
            raise ValueError(
                f"{self._folder.path} is from a newer release, {stored['version']}; upgrade."
            )
        if changed := self._sources.changed_since(stored.get("files", self._sources.states)):
            raise ValueError(
                f"The input is not that of the unfinished run: {_listed(changed)}. Repeat the "
                f"settings in {self._folder.path / HEADER}, or start again with --overwrite."
            )
        now: Any = self.identity["settings"]
        then = {name: value for name, value in _ADDED.items() if name in now} | stored["settings"]
        names = (name for name in then if name not in _FREE_TO_CHANGE)
        if changed := [name for name in names if now.get(name) != then[name]]:
            raise ValueError(
                f"The unfinished run had another {', '.join(changed)}. Repeat the settings in "
                f"{self._folder.path / HEADER}, or start again with --overwrite."
            )

    def _unwatched_changes(self) -> list[str]:
        """Format 1 watched only the files in its settings. Return any others that are newer."""
        began = (self._folder.path / HEADER).stat().st_mtime_ns
        settings: Any = self.identity["settings"]
        watched = {value["path"] for value in settings.values() if isinstance(value, dict)}
        states = self._sources.states.items()
        return [name for name, (_, time) in states if time > began and name not in watched]

    def _write_header(self) -> None:
        header = self.identity | {"decisions": self._decisions, "files": self._sources.states}
        self._folder.write(HEADER, json.dumps(header, indent=1).encode())

    def _publish(self) -> None:
        if changed := self._sources.changed_since(self._sources.states):
            warn(
                f"During the run, {_listed(changed)}. The result may mix old and new data.",
                InputWarning,
            )
        self._destination.publish(self.finished_output, self._folder.path / "replaced")
        self._folder.clear()


def _listed(changed: list[str]) -> str:
    others = f" and {len(changed) - 1} more files have" if changed[1:] else " has"
    return f"{changed[0]}{others} changed, come or gone"
