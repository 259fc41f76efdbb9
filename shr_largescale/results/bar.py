"""The progress bar of ``show=True``, in a terminal or a notebook."""

from __future__ import annotations

import math
import sys
import threading
import time
from typing import Any

from .progress import Progress

_PAUSE = 0.1  # seconds
# Reading the bounds can take longer than many cheap steps, so it gets only this share of the time.
_SHARE_OF_TIME = 0.1
# The bar is empty while a bound is this many powers of e above its tolerance.
_DISTANCE = 7
_LOCK = threading.RLock()


def new_bar(**settings: Any) -> Any:
    """Return a tqdm bar on standard output that starts no monitoring thread."""
    from tqdm.auto import tqdm  # on import it looks for a notebook, and may warn about widgets

    # tqdm's own lock is one between processes, and making it would fix their start method.
    kind = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": _LOCK})
    return kind(file=sys.stdout, **settings)


class Bar:
    """Shows how near the bounds are to ``rtol`` and ``alpha_rtol``."""

    def __init__(self, rtol: float, alpha_rtol: float, visible: bool) -> None:
        self._rtol, self._alpha_rtol, self._visible = rtol, alpha_rtol, visible
        self._next = -math.inf
        self._share = 0.0
        self._bar: Any = None

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def draw(self, state: Progress) -> None:
        start = time.monotonic()
        text = f"it {state.iterations}  alpha {state.alpha:.3g}"
        excess = max(state.x_error_bound / self._rtol, 1.0)
        if state.alpha_bracket:
            low, high = state.alpha_bracket
            text += f" in [{low:.3g}, {high:.3g}]"
            excess = max(excess, math.log(high / low) / math.log1p(self._alpha_rtol) if low else 0)
        text += f"  x error {state.x_error_bound:.1e}"
        now = time.monotonic()
        self._next = now + max(_PAUSE, (now - start) / _SHARE_OF_TIME)
        # Both bounds fall about geometrically, so their logarithm is a fair clock.
        self._share = max(self._share, 1 - math.log(excess) / _DISTANCE)
        if not self._visible:
            return
        if self._bar is None:
            shape = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = new_bar(total=1, initial=self._share, desc=text, bar_format=shape)
        else:
            self._bar.n = self._share
            self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
