"""From a fit to the window of α whose expected error is as good as the least."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..krylov.spectrum import ExactMeasure, Floats
from .base import Scales
from .fit import Fit

TOLERANCE = 0.015  # the window holds the α whose expected error is within this share of the least
UNSURE = 0.1  # the share of y that an error of A may account for, whatever η is

_SPACING = 0.1  # in log α


def window(fit: Fit, data: ExactMeasure, scales: Scales, floor: float) -> tuple[float, float]:
    """Return the ends of the window, for an α of at least ``floor``.

    The lower end has the least expected error. It is below the floor if the floor binds.
    """
    top = data.values.max() ** 2
    low = math.log(min(max(floor / top, 1e-30), 1))
    grid = np.arange(2, low - 3 * _SPACING, -_SPACING)[::-1]
    t, mass = _merged(data.values**2 / top, data.mass, scales.resolution / top / 10)
    places = np.log(fit.bands.t / top)
    # What a unit of y at t weighs in x. A strong prior damps x like √t, roughly.
    power = (1 - min(scales.damping / scales.reach, 1)) / 2 - 1
    naive, passed = mass * t**power, t / (t + np.exp(grid)[:, None])
    share, variance = _signal(fit, places, t, power)
    error = (passed - share) ** 2 @ naive + variance
    # Once x has settled, a smaller α gains nothing and costs steps and digits.
    rise = np.gradient(error, _SPACING) - max(2e-12, 8 * scales.eps) * (share**2 @ naive)
    best = _crossing(grid, rise, grid[max(int(error.argmin()) - 1, 0)])
    start = max(best, low)
    worse = error / (np.interp(start, grid, error) + 1e-300) - (1 + TOLERANCE) ** 2
    stop = _crossing(grid, worse, start)

    # The fit cannot see an error of A that lies in a few modes, where it passes for signal. Spread
    # over the n modes above α, it outweighs the signal there unless α is above about η²/n.
    above = np.interp(-grid, -places[:-1], fit.bands.modes[:-1].cumsum())
    stop = _crossing(
        grid, np.exp(grid) * np.maximum(above, 1) - scales.effective_eta**2 / top, stop
    )
    index = int(np.searchsorted(grid[:-1], start))
    # That error acts on all of x, and so also on the part that the penalty leaves free.
    unsure = max(UNSURE, scales.effective_eta / scales.norm * scales.total)
    steadier = grid[_steadier(passed, mass / fit.bands.energy.sum(), naive, index, unsure)]
    return top * math.exp(best), top * math.exp(steadier.max(initial=stop))


def _signal(fit: Fit, places: Floats, t: Floats, power: float) -> tuple[Floats, float]:
    """Return the share w of the energy at each t that is signal, and the variance of x given y.

    The best guess at x in a mode is w times the naive one, and Tikhonov's is t/(t + α) times it. So
    the expected ‖x_α − x‖² is the sum of (t/(t + α) − w)² |y|²/t, plus the variance σ²w/t that no
    choice removes. ``places`` are the logarithms of the bands' t.
    """
    if not fit.noise_seen:
        return np.ones_like(t), 0.0
    ratio = np.interp(-np.log(t), -places, fit.ratio) + 2 * np.minimum(np.log(t) - places[-1], 0)
    noise = fit.bands.modes * np.exp(fit.noise + power * places)
    return expit(ratio), float((noise * expit(fit.ratio))[:-1].sum())


def _steadier(
    passed: Floats, mass: Floats, naive: Floats, best: int, unsure: float
) -> NDArray[np.bool_]:
    """Mark each α whose x is under half the size of the best one's, steadier, and fits as well.

    With or without η, that is the sign of an error of A which x has grown large to fit.
    """
    size, unexplained = passed**2 @ naive, (1 - passed) ** 2 @ mass
    change = (passed * (1 - passed)) ** 2 @ naive  # ψ_QO²
    return (
        (4 * size < size[best])
        & (change * size[best] < change[best] * size)
        & (unexplained < unexplained[best] + unsure**2)
    )


def _crossing(grid: Floats, values: Floats, start: float) -> float:
    """Return the first place from ``start`` on where the interpolated values are positive."""
    values = np.append(np.interp(start, grid, values), values[grid > start])
    grid = np.append(start, grid[grid > start])
    index = int(np.argmax(values > 0))
    if not index:
        return float(start if values[0] > 0 else grid[-1])
    return float(np.interp(0, values[index - 1 : index + 1], grid[index - 1 : index + 1]))


def _merged(t: Floats, mass: Floats, least: float) -> tuple[Floats, Floats]:
    """Join the masses that lie within 20% of each other, and drop those that rounding hides."""
    kept = (t > min(least, 0.5)) & (mass > 0)
    place, mass = np.log(t[kept]), mass[kept]
    group = np.unique(np.round(place / 0.2), return_inverse=True)[1]
    total = np.bincount(group, mass).astype(float)
    return np.exp(np.bincount(group, mass * place) / total), total
