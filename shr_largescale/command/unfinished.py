"""The folder OUT.partial, which holds a run until its output is whole.

It has settings.json, the values in values.npy, and a pickle for each finished part. The format
number in settings.json stands for that layout, and for how the parts are numbered.
"""

from __future__ import annotations

import importlib.metadata
import json
import os
import pickle
import shutil
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..results.result import Result

FORMAT = 1


def folder_for(target: Path) -> Path:
    return target.with_name(target.name + ".partial")


class Unfinished:
    """An ``out`` with a journal. Leaving the block moves `finished` to ``target``."""

    def __init__(
        self, target: Path, settings: dict[str, Any], shape: tuple[int, ...], resume: bool
    ) -> None:
        self._target, self._folder = target, folder_for(target)
        self.shape, self.dtype, self.shr_journal = shape, np.dtype(np.float32), self
        self.finished = self._folder / f"output{target.suffix}"
        self._header = {
            "format": FORMAT,
            "version": importlib.metadata.version("shr_largescale"),
            "settings": settings,
        }
        header, values = self._folder / "settings.json", self._folder / "values.npy"
        if resume and header.exists():
            self._require_same(json.loads(header.read_text(encoding="utf-8")))
            _remove(self.finished)
            self.values = np.load(values, mmap_mode="r+")
            return
        _remove(self._folder)
        needed = 2 * self.dtype.itemsize * np.prod(shape, dtype=float)
        if needed > shutil.disk_usage(target.absolute().parent).free:
            raise OSError(
                f"{target} needs {needed / 1e9:.3g} GB while it is written, and the disk has less."
            )
        self._folder.mkdir()
        try:
            self.values = np.lib.format.open_memmap(values, "w+", self.dtype, shape)
            with values.open("r+b") as file:  # or a full disk would kill the process
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, values.stat().st_size)
            _write_whole(header, json.dumps(self._header, indent=1).encode())
        except BaseException:
            _remove(self._folder)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        del self.values
        if kind is None:
            if self._target.is_dir():
                self._target.rename(self._folder / "replaced")
            self.finished.replace(self._target)
        if kind is None or not any(self._folder.glob("*.pickle")):
            shutil.rmtree(self._folder, ignore_errors=True)

    def __setitem__(self, index: Any, values: Any) -> None:
        self.values[index] = values

    def flush(self) -> None:
        self.values.flush()

    def read(self, number: int) -> tuple[Any, ...] | None:
        entry = self._folder / f"{number}.pickle"
        return pickle.loads(entry.read_bytes()) if entry.exists() else None

    def write(self, number: int, outcome: tuple[Any, ...]) -> None:
        _write_whole(self._folder / f"{number}.pickle", pickle.dumps(outcome))

    def record(self, result: Result) -> dict[str, Any]:
        """Return what is stored with the output."""
        names = (
            "status",
            "alpha",
            "eta",
            "noise",
            "residual",
            "centre",
            "tilt",
            "repairs",
            "parameters",
        )
        found = {name: getattr(result, name) for name in names if hasattr(result, name)}
        return self._header | {"result": json.loads(json.dumps(found, default=float))}

    def _require_same(self, stored: dict[str, Any]) -> None:
        if stored["format"] > FORMAT:
            raise ValueError(
                f"{self._folder} is from a newer release, {stored['version']}; upgrade."
            )
        now: Any = self._header["settings"]
        if changed := [
            name for name, value in stored["settings"].items() if now.get(name) != value
        ]:
            raise ValueError(
                f"The unfinished run had another {', '.join(changed)}. Repeat the settings in "
                f"{self._folder / 'settings.json'}, or start again with --overwrite."
            )


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)
