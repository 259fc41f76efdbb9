"""The progress bar of ``show=True``: one line, redrawn, which terminals and notebooks both do."""

from __future__ import annotations

import math
import time

from .inputs.settings import Settings
from .result import Progress

_WIDTH = 12
_PAUSE = 0.1  # seconds


class Bar:
    def __init__(self, settings: Settings, visible: bool) -> None:
        self._settings, self._visible = settings, visible
        self._drawn = -math.inf
        self._share = 0.0
        self._length = 0

    @property
    def due(self) -> bool:
        return time.monotonic() - self._drawn >= _PAUSE

    def draw(self, state: Progress) -> None:
        low, high = state.alpha_bracket
        excess = max(
            state.x_error_bound / self._settings.rtol,
            math.log(high / low) / math.log1p(self._settings.alpha_rtol) if low else 0.0,
            1.0,
        )
        # Both bounds fall about geometrically, so their logarithm is a fair clock.
        self._share = max(self._share, 1 - math.log(excess) / 7)
        filled = int(_WIDTH * self._share)
        line = (
            f"[{'#' * filled:.<{_WIDTH}}] it {state.iterations}  alpha {state.alpha:.3g} in "
            f"[{low:.3g}, {high:.3g}]  x error {state.x_error_bound:.1e}"
        )
        self._write(f"\r{line:<{self._length}}")
        self._length, self._drawn = len(line), time.monotonic()

    def close(self) -> None:
        if self._length:
            self._write("\n")
        self._length = 0

    def _write(self, text: str) -> None:
        if self._visible:
            print(text, end="", flush=True)
