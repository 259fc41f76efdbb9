"""The proximal step of total variation within bounds. Importing this module needs Numba.

The x in a box that minimises ½‖x − v‖² + λ·TV(x) is

    x(p) = clip(v − λDᵀp),

for a field p of vectors no longer than 1. A sweep is a step of projected gradient ascent on the
dual problem: it adds step·Dx(p)/λ to p, and shortens each vector to at most 1. Any step below
2/‖D‖² converges. The components of p that point over the far edge stay zero.

The loops see an array as a list of lines along its last axis. A sweep needs only the lines next to
the one that it updates, so each sweep follows the one before at that distance, and all of them
work on a line while it is in the cache.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...arrays.compiled import compiled
from ...terms import Box
from ...terms.base import Array

_STEP = 0.96  # as a share of 2/‖D‖², where ‖D‖² is at most 4 for each axis


def denoised(
    v: Array, weight: float, box: Box | None, field: Array, sweeps: int
) -> tuple[Array, Array, float]:
    """Return x and p after some sweeps from p = ``field``, and how far p has moved.

    v has the shape (columns, *dims), with two or three dims, and λ is ``weight``. The move is
    ‖λΔp‖² over the sum of the steps, which is about the squared change that it makes to x.
    """
    axes = v.ndim - 1
    real = v.dtype.type
    step = _STEP / (2 * axes)
    low = _as_lines(box and box.low, -1, v)
    high = _as_lines(box and box.high, 1, v)
    x = np.empty_like(v)
    p = field.copy()
    lines = (-1, v.shape[-1])
    *deep, down, across = (component.reshape(lines) for component in p)
    arrays = x.reshape(lines), v.reshape(lines), deep[0] if deep else None, down, across, low, high
    # Below this weight x is v to rounding, and the division would overflow.
    weight = max(weight, math.sqrt(np.finfo(real).tiny) / np.finfo(real).eps)
    _sweep(*arrays, real(weight), real(step / weight), sweeps, v.shape[1], v.shape[-2])
    moved = sum(float(np.linalg.norm(new - old)) ** 2 for new, old in zip(p, field, strict=True))
    return x, p, weight**2 * moved / (sweeps * step)


def _as_lines(bound: Any, sign: int, like: Array) -> Array:
    """Return a bound with one line for each of x, or one for all. The loops take no infinity."""
    largest = np.finfo(like.dtype).max
    bound = np.clip(sign * largest if bound is None else bound, -largest, largest)
    shape = like.shape if np.ndim(bound) else like.shape[-1:]
    return np.array(np.broadcast_to(bound, shape), like.dtype).reshape(-1, like.shape[-1])


@compiled
def _sweep(
    x: Any,
    v: Any,
    deep: Any,
    down: Any,
    across: Any,
    low: Any,
    high: Any,
    weight: Any,
    step: Any,
    sweeps: int,
    slices: int,
    rows: int,
) -> None:
    """Update x, and the three components of p. For images ``deep`` is None, and is compiled out."""
    count = len(x)
    lag = 1 if deep is None else rows
    for lead in range(count + (sweeps + 1) * lag):
        for sweep in range(sweeps + 1):
            line = lead - sweep * lag
            if 0 <= line < count:
                # Before a first line or slice lies the last of another, where p is zero.
                own = x[line]
                _start(own, v[line], across[line], weight)
                if deep is not None:
                    _add_difference(own, deep[line], deep[line - rows], weight)
                floor = low[line % len(low)]
                ceiling = high[line % len(high)]
                _finish(own, down[line], down[line - 1], weight, floor, ceiling)

            line -= lag
            if 0 <= line < count and sweep < sweeps:
                # At the far edge a line is its own neighbour, so that the difference is zero.
                own = x[line]
                below = line + 1 if (line + 1) % rows else line
                _add_difference(across[line, :-1], own[1:], own[:-1], step)
                _add_difference(down[line], x[below], own, step)
                if deep is None:
                    _shorten_pairs(down[line], across[line])
                else:
                    ahead = line + rows if (line // rows + 1) % slices else line
                    _add_difference(deep[line], x[ahead], own, step)
                    _shorten_triples(deep[line], down[line], across[line])


# Each loop below has few arrays, for with more the compiler would not vectorise it.


@compiled
def _start(x: Any, v: Any, across: Any, weight: Any) -> None:
    x[0] = v[0] + weight * across[0]
    for i in range(len(x) - 1):
        x[i + 1] = v[i + 1] + weight * (across[i + 1] - across[i])


@compiled
def _finish(x: Any, down: Any, above: Any, weight: Any, low: Any, high: Any) -> None:
    for i in range(len(x)):
        x[i] = min(max(x[i] + weight * (down[i] - above[i]), low[i]), high[i])


@compiled
def _add_difference(total: Any, a: Any, b: Any, factor: Any) -> None:
    for i in range(len(total)):
        total[i] += factor * (a[i] - b[i])


@compiled
def _shorten_pairs(a: Any, b: Any) -> None:
    one = a.dtype.type(1)
    for i in range(len(a)):
        factor = one / np.sqrt(max(a[i] * a[i] + b[i] * b[i], one))
        a[i] *= factor
        b[i] *= factor


@compiled
def _shorten_triples(a: Any, b: Any, c: Any) -> None:
    one = a.dtype.type(1)
    for i in range(len(a)):
        factor = one / np.sqrt(max(a[i] * a[i] + b[i] * b[i] + c[i] * c[i], one))
        a[i] *= factor
        b[i] *= factor
        c[i] *= factor
