"""Go down the spectrum, fitting ever more of it, until the fit can be trusted.

The first level that passes for noise is taken. Whatever lies far below it cannot matter to x, and
is often quieter, since the error of a model is not white. A level that few modes have, or that the
fit can hardly tell from signal, is taken only once a deeper fit has found it again.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..krylov.spectrum import ExactMeasure
from . import picard
from .bands import Bands, bands
from .base import Scales
from .fit import Fit, fit
from .window import window

REACH = 1.5  # the bands must come down to this many times the best α
# The last of the signal can level off, or one loud mode can lie in the remainder, and pass for
# noise. So a level needs confirmation if less than this share of the modes have it.
WIDESPREAD = 0.25
# A deeper fit confirms the level if it finds the same σ within this factor.
AGREEMENT = 1.2
# A level that no fit confirms is followed down to the best α over this factor.
CONFIRMATION = 20
FEW = 20  # modes
_FAR = 3  # in the logarithm of the energy per mode
# From one fit to the next, the depth should fall by the first factor, and by the second at most.
_LEAST_STRIDE = 3
_MOST_STRIDE = 20

# With fewer modes than this, chance can imitate noise, and a deeper search costs little.
_SMALL_PROBLEM = 1000


class NoiseSearch(NamedTuple):
    """How far the search for the noise has come.

    Attributes
    ----------
    depth
        The least eigenvalue t that the search has looked at.
    wanted
        The depth at which another fit is worth making.
    fit, window
        The latest fit, and the window of α that it gives.
    ended
        Whether that fit is trusted, or is the last that can be made.
    is_undecided
        Whether it ended on a close call, which an exact count of the modes might overturn.
    """

    depth: float = math.inf
    wanted: float = math.inf
    fit: Fit | None = None
    window: tuple[float, float] | None = None
    ended: bool = False
    is_undecided: bool = False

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
        is_all_resolved = resolved <= bottom
        resolved = max(resolved, bottom)
        deepest = bands(data, modes, rows, resolved)

        state = self._replace(depth=min(self.depth, top), wanted=min(self.wanted, top / 16))
        while not state.ended:
            if not is_all_resolved and resolved > min(state.wanted, 0.99 * state.depth):
                break
            depth = max(min(resolved, state.depth), state.depth / _MOST_STRIDE)
            is_last = is_all_resolved and depth <= resolved
            seen = deepest if depth == resolved else bands(data, modes, rows, depth)

            # A fit takes time, and cannot be trusted while every band is far above most modes.
            quietest = seen.level[:-1][seen.modes[:-1] > 0].min()
            if not is_last and depth > REACH * floor and _mostly_below(deepest, quietest - _FAR):
                wanted = max(depth / _LEAST_STRIDE, REACH * floor)
                state = state._replace(depth=depth, wanted=wanted)
                continue

            found = picard.judged(fit(seen), modes)
            ends = window(found, data, scales, floor)
            state = state.followed_by(found, ends, deepest, modes, floor, is_last)
        return state

    def followed_by(
        self,
        found: Fit,
        ends: tuple[float, float],
        deepest: Bands,
        measure: ExactMeasure,
        floor: float,
        is_last: bool,
    ) -> NoiseSearch:
        """Return the state after the fit ``found``, whose window has these ``ends``.

        ``measure`` is that of the modes.
        """
        t, _, modes = found.bands
        depth = found.bands.depth
        best = max(ends[0], floor)
        # If the floor binds, the noise need not be found, unless few modes are left to look at.
        floor_binds = bool(ends[0] <= floor and modes[-1] >= FEW)
        is_plain = _is_widespread(found) and not found.is_close_call
        is_confirmed = _confirms(found, self.fit)
        is_settled = floor_binds or is_plain or is_confirmed

        if not modes[-1]:  # no mode is left further down
            needed = depth
        elif is_settled:
            needed = REACH * best
        else:
            needed = max(best / CONFIRMATION, min(REACH * best, floor))

        is_noise = _is_noise(found, deepest, is_confirmed)
        if is_noise and modes.sum() < _SMALL_PROBLEM:
            # True noise stands out the more, the deeper the fit goes. So the search awaits proof.
            is_noise = picard.shows_growth(found, measure)
        is_trusted = depth <= needed and (floor_binds or is_noise)
        ended = bool(is_trusted or is_last)
        rests_on_few_modes = modes[t < best / CONFIRMATION].sum() < FEW
        is_undecided = ended and found.is_close_call and rests_on_few_modes and not is_settled
        wanted = min(depth, max(depth / _LEAST_STRIDE, needed))
        return NoiseSearch(depth, wanted, found, ends, ended, bool(is_undecided))


def _is_widespread(found: Fit) -> bool:
    """Whether a large share of the modes hold more noise than signal."""
    modes = found.bands.modes
    resolved = modes[:-1][found.ratio[:-1] < 1].sum()
    return bool(modes[found.ratio < 0].sum() >= WIDESPREAD * modes.sum() and resolved >= FEW)


def _confirms(found: Fit, earlier: Fit | None) -> bool:
    """Whether a fit has resolved many more modes than the one before, and finds the same noise."""
    if not (earlier and earlier.noise_seen and found.noise_seen):
        return False
    if earlier.bands.modes[-1] - found.bands.modes[-1] < FEW:
        return False
    return 1 / AGREEMENT < found.sigma / earlier.sigma < AGREEMENT


def _mostly_below(found: Bands, level: float) -> bool:
    """Whether over half of the modes have less energy than this level."""
    return bool(found.modes[found.level < level].sum() > found.modes.sum() / 2)


def _is_noise(found: Fit, deepest: Bands, is_confirmed: bool) -> bool:
    """Whether the fitted level behaves like noise, in ``deepest``: the bands as far as known."""
    t, energy, modes = found.bands
    noisy = found.ratio < 1
    # A level in a small share of the modes may be chance, unless two fits have found it.
    least = FEW if is_confirmed else max(FEW, 0.05 * modes.sum())
    if not found.noise_seen or modes[noisy].sum() < least:
        return False
    # Noise is in every mode, so a level that most modes stay far below is signal.
    if _mostly_below(deepest, found.noise[-1] - math.log(2)):
        return False
    # Uneven weights can put the signal far down, under a top that holds only noise.
    return bool(energy[noisy].sum() <= 0.1 * energy.sum() or found.bands.depth <= 1e-3 * t[0])
