"""Which parts of an unfinished run can be kept, if another release made them.

That release may have cut the output into other parts without saying so, may not have noticed that
a file changed, or may have read a file differently. So its values are looked at, not trusted.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..exceptions import InputWarning, warn

# The relative distance within which two solutions of a part are the same picture. Each may be 1%
# from its minimiser, and the two releases may have chosen α a little differently.
_SAME = 0.03

Outcomes = dict[int, tuple[Any, ...]]


def still_valid(
    outcomes: Outcomes, values: Any, places: dict[int, list[Any]], solve: Callable[[int], list[Any]]
) -> Outcomes:
    """Return the outcomes whose places are filled, provided that one of them can be reproduced."""
    filled = {
        number: outcome
        for number, outcome in outcomes.items()
        if all(_is_filled(values, place) for place in places[number])
    }
    if not filled:
        return {}
    # The second entry of an outcome is the squared norm of the part's data.
    fullest = max(filled, key=lambda number: filled[number][1])
    stored = np.concatenate([values[place].ravel() for place in places[fullest]])
    again = np.concatenate([x.ravel() for x in solve(fullest)])
    if np.linalg.norm(again - stored) <= _SAME * np.linalg.norm(stored):
        return filled
    warn(
        "The unfinished run is from another release, and a part of it comes out differently now. "
        "So all parts are solved again.",
        InputWarning,
    )
    return {}


def _is_filled(values: Any, place: Any) -> bool:
    """What was never written is zero. A slice is written whole, but a tile may be so in part."""
    return bool(values[place].any() if isinstance(place, int) else values[place].all())
