"""Go down the spectrum, fitting ever more of it, until the fit can be trusted.

The first level that passes for noise is taken. Whatever lies far below it cannot matter to x, and
is often quieter, since the error of a model is not white.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..krylov.spectrum import ExactMeasure
from .bands import Bands, bands
from .base import Scales
from .fit import Fit, fit
from .window import window

REACH = 1.5  # the bands must come down to this many times the best α
# The last of the signal can level off, or one loud mode can lie in the remainder, and pass for
# noise. So a level that less than this share of the modes have, or few that are resolved, is
# followed this much further down, or to the end of the spectrum.
WIDESPREAD, CONFIRMATION = 0.25, 20
FEW = 20  # modes
_FAR = 3  # in the logarithm of the energy per mode
_STRIDE = 20  # the most that the depth falls from one fit to the next


class NoiseSearch(NamedTuple):
    """How far the search for the noise has come.

    ``wanted`` is the depth at which another fit is worth making.
    """

    depth: float = math.inf
    wanted: float = math.inf
    fit: Fit | None = None
    window: tuple[float, float] | None = None
    ended: bool = False
    is_undecided: bool = False
    """Whether it ended on a close call, which an exact count of the modes might overturn."""

    def continued(
        self,
        data: ExactMeasure,
        modes: ExactMeasure,
        rows: int,
        scales: Scales,
        floor: float,
        resolved: float = 0.0,
    ) -> NoiseSearch:
        """Go on down to t = ``resolved`` at most. If that is as far as rounding allows, end there.

        ``data`` is the measure of y, and ``modes`` gives each of the ``rows`` modes an equal mass.
        α may not be below ``floor``.
        """
        top = data.values.max() ** 2
        bottom = min(scales.resolution, top / 2)
        last, resolved = resolved <= bottom, max(resolved, bottom)
        state = self._replace(depth=min(self.depth, top), wanted=min(self.wanted, top / 16))
        deepest = bands(data, modes, rows, resolved)
        while not state.ended and (last or resolved <= min(state.wanted, 0.99 * state.depth)):
            depth = max(min(resolved, state.depth), state.depth / _STRIDE)
            final = last and depth <= resolved
            seen = deepest if depth == resolved else bands(data, modes, rows, depth)
            # A fit takes time, and cannot be trusted while every band is far above most modes.
            least = seen.level[:-1][seen.modes[:-1] > 0].min()
            if not final and depth > REACH * floor and _mostly_below(deepest, least - _FAR):
                state = state._replace(depth=depth, wanted=max(depth / 3, REACH * floor))
                continue
            found = fit(seen)
            ends = window(found, data, scales, floor)
            best = max(ends[0], floor)
            # If the floor binds, the noise need not be found, unless few modes are left to look at.
            bound = ends[0] <= floor and seen.modes[-1] >= FEW
            needed = REACH * best if bound or _is_widespread(found) else best / CONFIRMATION
            needed = max(needed, min(REACH * best, floor)) if seen.modes[-1] else depth
            trusted = depth <= needed and (bound or _is_noise(found, deepest))
            wanted = min(depth, max(depth / 3, needed))
            ended, below = trusted or final, seen.modes[seen.t < best / CONFIRMATION].sum()
            undecided = ended and found.is_close_call and below < FEW and not bound
            state = NoiseSearch(depth, wanted, found, ends, ended, bool(undecided))
        return state


def _is_widespread(found: Fit) -> bool:
    modes = found.bands.modes
    resolved = modes[:-1][found.ratio[:-1] < 1].sum()
    return bool(modes[found.ratio < 0].sum() >= WIDESPREAD * modes.sum() and resolved >= FEW)


def _mostly_below(found: Bands, level: float) -> bool:
    return bool(found.modes[found.level < level].sum() > found.modes.sum() / 2)


def _is_noise(found: Fit, deepest: Bands) -> bool:
    """Whether the fitted level behaves like noise, in ``deepest``: the bands as far as known."""
    t, energy, modes = found.bands
    noisy = found.ratio < 1
    # A level among few modes may be chance, and the few that are left are soon resolved.
    if not found.noise_seen or modes[noisy].sum() < max(FEW, 0.05 * modes.sum()):
        return False
    # Noise is in every mode, so a level that most modes stay far below is signal.
    if _mostly_below(deepest, found.noise[-1] - math.log(2)):
        return False
    # Uneven weights can put the signal far down, under a top that holds only noise.
    return bool(energy[noisy].sum() <= 0.1 * energy.sum() or found.bands.depth <= 1e-3 * t[0])
