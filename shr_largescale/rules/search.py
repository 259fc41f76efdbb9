"""From bounds on a rule's objective to a bracket that holds the α of the exact rule.

The interval is cut into cells, and a cell is struck out once its bounds show that the exact α
cannot lie anywhere in it. The bracket is the hull of the rest. Where the size of the cells keeps
it wide, rather than the gap between the bounds, the remaining cells are cut finer.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..krylov.spectrum import Floats, Spectrum
from .base import Objective, Rule
from .criterion import Criterion
from .forms import Forms

Mask = NDArray[np.bool_]

_SPACING = 0.03  # in log α: seven cells to a bracket of the default width
_MOST_POINTS = 2000
_MOST_CUTS = 16


class Choice(NamedTuple):
    alpha: float
    bracket: tuple[float, float]
    at_limit: Literal["lower", "upper"] | None
    stuck: Literal["tie", "precision"] | None = None
    """Why tighter bounds would not narrow the bracket, if it is too wide and that is so."""

    @property
    def width(self) -> float:
        return self.bracket[1] / self.bracket[0] - 1


def search(spectrum: Spectrum, criterion: Criterion, alpha_rtol: float) -> Choice:
    """Return the best guess at the rule's α, and a bracket around both."""
    rule, _, low, high = criterion
    choice = _search(spectrum, criterion, alpha_rtol)
    if rule.is_fixed or choice.alpha not in (low, high):
        return choice
    return choice._replace(at_limit="upper" if choice.alpha == high else "lower")


def _search(spectrum: Spectrum, criterion: Criterion, alpha_rtol: float) -> Choice:
    rule, scales, *limits = criterion
    low, high = rule.narrowed(*limits)
    # ‖A‖, and so the ends of the interval, are known only to rounding.
    margin = 1 + 64 * max(scales.eps, 1e-14)
    if low >= high:
        return Choice(
            low, (low, low) if limits[0] >= limits[1] else (low / margin, low * margin), None
        )
    span = math.log(high) - math.log(low)
    count = min(max(math.ceil(span / _SPACING), 1), _MOST_POINTS)
    grid = np.exp(np.arange(count + 1) * (span / count) + math.log(low))
    grid[0], grid[-1] = low, high
    survivors = _lowest_minimum if rule.minimises else _last_crossing
    with np.errstate(all="ignore"):
        for _ in range(_MOST_CUTS):
            forms = Forms(spectrum, grid, cells=True)
            objective = rule.objective(forms, scales)
            points = Objective(*(part[: grid.size] for part in objective))
            cells = Objective(*(part[grid.size :] for part in objective))
            alive = survivors(points, cells)
            first, last = np.flatnonzero(alive)[[0, -1]]
            bracket = float(grid[first] / margin), float(grid[last + 1] * margin)
            choice = Choice(_guess(rule, grid, points, alive), bracket, None)
            if choice.width <= alpha_rtol:
                break
            if forms.tight[first : last + 2][_corners(alive[first : last + 1])].all():
                apart = not alive[first:last].all()
                choice = choice._replace(stuck="tie" if apart else "precision")
            # What would be left if nothing happened between the points:
            hoped = survivors(points, Objective(*(p.neighbours() for p in points)))
            start, stop = np.flatnonzero(hoped)[[0, -1]]
            if stop - start > 2 and grid[stop] / grid[start + 1] > 1 + alpha_rtol / 2:
                break
            finer = _cut(grid, alive)
            if finer.size > 3 * _MOST_POINTS or not (np.diff(finer) > 0).all():
                break
            grid = finer
    return choice


def _lowest_minimum(points: Objective, cells: Objective) -> Mask:
    """Return the cells that may hold the lowest local minimum other than α_max.

    That is the minimum once the final descent toward α_max is left out.
    """
    alive = ~(cells.sign.lower > 0) & ~(cells.sign.upper < 0)
    alive[0] = not cells.sign.upper[0] < 0
    rising = np.flatnonzero(points.sign.lower > 0)
    if rising.size:
        # Every point left of a rise has a local minimum at least as low that is not α_max.
        best = np.fmin.reduce(points.value.upper[: rising[-1] + 1])
        alive &= ~(cells.value.lower > best)
    else:
        alive[-1] = True
    return alive


def _last_crossing(points: Objective, cells: Objective) -> Mask:
    """Return the cells that may hold the largest α whose sign is not positive, or else γ."""
    alive = ~(cells.sign.lower > 0)
    passed = np.flatnonzero(points.sign.upper <= 0)
    floor = min(passed[-1], alive.size - 1) if passed.size else 0
    alive[:floor], alive[floor] = False, True
    return alive


def _guess(rule: Rule, grid: Floats, points: Objective, alive: Mask) -> float:
    """Apply the rule to the middle of the bounds, within the cells that are left."""
    sign = points.sign.middle
    turns = np.flatnonzero(alive & (sign[:-1] <= 0) & (sign[1:] > 0))
    share = sign[turns] / (sign[turns] - sign[turns + 1])
    share[np.isnan(share)] = 0.5
    guesses, index = list(grid[turns] * (grid[turns + 1] / grid[turns]) ** share), turns.tolist()
    if alive[0] and sign[0] > 0:
        guesses, index = [grid[0], *guesses], [0, *index]
    if alive[-1] and sign[-1] <= 0 and not (rule.minimises and guesses):
        guesses, index = [*guesses, grid[-1]], [*index, grid.size - 1]
    if not guesses:
        index = np.flatnonzero(_corners(alive)).tolist()
        guesses = list(grid[index])
    if not rule.minimises:
        return float(guesses[-1])
    # The upper bound is the safe guide: the lower one is small wherever it has not converged.
    return float(guesses[np.fmin(points.value.upper[index], np.inf).argmin()])


def _corners(cells: Mask) -> Mask:
    corners = np.zeros(cells.size + 1, bool)
    corners[:-1] = cells
    corners[1:] |= cells
    return corners


def _cut(grid: Floats, alive: Mask) -> Floats:
    """Cut each live cell into equal parts in log α."""
    index = np.flatnonzero(alive)
    parts = min(max(2, 128 // index.size), 32)
    ratio = (grid[index + 1] / grid[index])[:, None] ** (np.arange(1, parts) / parts)
    return np.sort(np.concatenate([grid, (grid[index, None] * ratio).ravel()]))
