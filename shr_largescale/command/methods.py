"""The two ways in which `shr reconstruct` makes a picture, and what it says of each."""

from __future__ import annotations

from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .. import plot
from ..extras import require
from ..imaging import Scan
from ..imaging.tomography import reconstruct as tomography
from ..imaging.tomography.back_projection import BackProjection
from . import reports
from .stack_formats import Record


class Method(Protocol):
    """`run` comes before the others."""

    def run(self, out: Any, executor: Executor | None) -> None:
        """Fill ``out``, or an array of its own if that is None."""

    def record(self) -> Record:
        """Return what is stored with the output."""

    def figure(self) -> Any:
        """Draw the preview."""

    def summarise(self, target: Path, shape: tuple[int, ...]) -> None:
        """Print what was written, and what was found."""


class Regularised:
    def __init__(self, scan: Scan, settings: dict[str, Any]) -> None:
        self._scan = scan
        self._settings = settings

    def run(self, out: Any, executor: Executor | None) -> None:
        scan, settings = self._scan, self._settings
        self._result = tomography.reconstruct(scan, out=out, executor=executor, **settings)

    def record(self) -> Record:
        return reports.record_of(self._result)

    def figure(self) -> Any:
        return plot.report(self._result)

    def summarise(self, target: Path, shape: tuple[int, ...]) -> None:
        reports.summarise(self._result, target, shape)


class BackProjected:
    def __init__(self, scan: Scan, settings: dict[str, Any], show: bool) -> None:
        self._job = BackProjection(scan, **settings)
        self._show = show

    def run(self, out: Any, executor: Executor | None) -> None:
        self._x = self._job.run(out, executor, self._show)

    def record(self) -> Record:
        return reports.record_of_back_projection(self._job.centres)

    def figure(self) -> Any:
        pyplot = require("matplotlib.pyplot", "plot", "--preview")
        figure, axes = pyplot.subplots(figsize=(8, 7), layout="constrained")
        black, white = np.percentile(self._x, [0.5, 99.5])
        image = axes.imshow(self._x, cmap="gray", vmin=black, vmax=white)
        figure.colorbar(image, label="attenuation per pixel")
        axes.set_title("filtered back-projection")
        return figure

    def summarise(self, target: Path, shape: tuple[int, ...]) -> None:
        reports.summarise_back_projection(self._job.centres, target, shape)
