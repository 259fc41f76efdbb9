"""The weight of each ray in a filtered back-projection, so that every line counts once.

The ray at the angle β and the offset u lies on the same line as its conjugate, at β + π − 2γ and
−u, where γ is the angle between it and the central ray. Its weight is

    w(β, u) = Δβ · c(β, u) / (c(β, u) + c(β + π − 2γ, −u)),    c(β, u) = a(β) · b(u).

Δβ is the arc that is nearer to this view than to any other. The taper a falls to 0 where the views
end, which gives weights of Parker's type for a short scan. The taper b falls to 0 at the end of the
detector that is nearer to the axis, which gives those for a displaced detector. Both are smooth,
because the ramp filter would turn a step along the detector into a streak.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array

# A step between views is a gap in the scan if it is both this many usual steps and this wide. The
# views beside any other step stand in for the directions within it.
_GAP_STEPS, _GAP_WIDTH = 4, np.radians(10)
_SAME_DIRECTION = 1 / 8  # of the usual step
_ANGLE_TAPER = np.radians(30)
_DETECTOR_TAPER = 1 / 16  # of the bins
_LEAST = 1e-12  # The tapers stay above this, so that a ray with no conjugate has the whole weight.


def ray_weights(
    angles: Array, offsets: Array, ends: tuple[float, float], source_distance: float | None
) -> Array:
    """Return w in radians, with the shape (angles, offsets).

    The ``offsets`` and the detector's two ``ends`` are in bins from the axis.
    """
    turn = _Circle(angles, 2 * np.pi)
    here = _detector_taper(offsets, ends)
    opposite = _detector_taper(-offsets, ends)
    conjugates = angles[:, None] + np.pi
    if source_distance is not None:
        conjugates = conjugates - 2 * np.arctan(offsets / source_distance)
    own = np.maximum(turn.taper(angles), _LEAST)[:, None] * here
    weights = turn.arcs()[:, None] * own / (own + turn.taper(conjugates) * opposite)
    if source_distance is not None:
        return weights

    # Where a parallel beam sees both u and −u, the views of one half turn fall between those of
    # the other. Arcs that are taken over both together are then the finer quadrature.
    both = np.minimum(here, opposite)
    return both * _Circle(angles, np.pi).arcs()[:, None] + (1 - both) * weights


class _Circle:
    """The views in their order round a circle of this ``period``, and the step after each."""

    def __init__(self, angles: Array, period: float) -> None:
        self._period = period
        self._order = np.argsort(angles % period)
        self._angles = angles[self._order] % period
        self._steps = np.diff(self._angles, append=self._angles[0] + period)
        self._usual = _usual_step(self._steps)
        self._is_gap = self._steps > max(_GAP_STEPS * self._usual, _GAP_WIDTH)

    def arcs(self) -> Array:
        """Return the arc that each view stands for, in the order in which they were given."""
        steps = np.where(self._is_gap, self._usual, self._steps)
        arcs = (steps + np.roll(steps, 1)) / 2
        # Repeats of a direction share their arcs equally, which averages their noise.
        count = round(self._period / (_SAME_DIRECTION * self._usual))
        cells = np.round((self._angles - self._angles[0]) * count / self._period) % count
        direction = np.unique(cells, return_inverse=True)[1]
        means = np.bincount(direction, arcs) / np.bincount(direction)
        return means[direction][np.argsort(self._order)]

    def taper(self, angles: Array) -> Array:
        """Return a(β), which is 0 in the gaps and 1 far from them."""
        distance = np.full(angles.shape, np.inf)
        for start, step in zip(self._angles[self._is_gap], self._steps[self._is_gap], strict=True):
            from_middle = (angles - start - step / 2 + self._period / 2) % self._period
            from_gap = abs(from_middle - self._period / 2) - (step - self._usual) / 2
            distance = np.minimum(distance, from_gap)
        return _rise(distance / _ANGLE_TAPER)


def _usual_step(steps: Array) -> float:
    """Return the median of the steps, each weighted by its length, without the longest.

    The weights keep repeated directions from counting, and the longest step may be a gap.
    """
    ascending = np.sort(steps)
    covered = np.cumsum(ascending[:-1])
    if not covered.size or covered[-1] < 1e-6:  # All views have one direction.
        return float(ascending[-1])
    return float(ascending[np.searchsorted(covered, covered[-1] / 2)])


def _detector_taper(offsets: Array, ends: tuple[float, float]) -> Array:
    """Return b(u), which is 0 beyond the end that is nearer to the axis."""
    near = min(ends, key=abs)
    width = min(abs(near), _DETECTOR_TAPER * (ends[1] - ends[0]))
    inside = abs(near) - np.sign(near) * offsets
    return np.maximum(_rise(inside / width), _LEAST)


def _rise(t: Array) -> Array:
    """Go smoothly from 0 at t = 0 to 1 at t = 1."""
    return np.sin(np.pi / 2 * np.clip(t, 0, 1)) ** 2
