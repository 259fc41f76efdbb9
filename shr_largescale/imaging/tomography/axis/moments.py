"""The rotation centre, from the conditions that every sinogram meets (Helgason and Ludwig).

Take a polynomial of degree n in the distance from the centre, even or odd like n, and integrate
each parallel projection against it. As a function of the angle, this moment holds only the
harmonics n, n − 2, and so on. About a wrong centre it holds higher ones too: the excess. For n = 1
this says that the centre of mass moves on a sine. No reconstruction is needed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from ...statistics import Estimate
from ..angles import covers, fit_sinusoid, round_the_circle, visible_share
from ..shadow import is_empty, shadow
from .opposite import over_a_whole_turn, over_half_a_turn

Array = NDArray[Any]

# Beyond these, views are averaged and detail is ignored, which keeps the cost low at any size.
_VIEWS, _DEGREES = 400, 256
# The error in bins that remains on a full turn with no noise, because sharp edges are aliased.
SAMPLING = 0.02
# The same for one octave of degrees, over its wavenumber in radians per bin.
_ALIASING = 0.15
# The largest standard error, in bins, that is believed for an object that is cut off.
USELESS = 0.5
_LEAST_NOISE = 2e-4  # as a share of the data's root mean square
LOOSE = 0.15  # a standard error, in bins, above which the centre is not well known


def estimate_centre(
    sinogram: Array, angles: Array, source_distance: float | None, *, striped: bool = False
) -> Estimate:
    """Return the centre of a finite sinogram of shape (angles, bins), and its standard error.

    If it is ``striped``, every moment may also hold a constant. That leaves less to go by.
    """
    bins = sinogram.shape[1]
    middle = (bins - 1) / 2
    if bins < 8 or len(angles) < 4 or not np.ptp(sinogram) or is_empty(sinogram):
        return Estimate(middle, math.inf)
    if striped and is_empty(sinogram - sinogram.mean(axis=0)):  # Nothing but noise is left.
        return Estimate(middle, math.inf)
    centre = _rough(*_whole_views(*_parallel(sinogram, angles, source_distance, middle)))
    sinogram, angles = _whole_views(*_parallel(sinogram, angles, source_distance, centre))
    # A move of the centre looks like a move of the object, but for this share of it. Faults of the
    # data grow by as much.
    share = visible_share(angles)
    moments = _Moments(sinogram, angles, _VIEWS, striped)
    lit = np.flatnonzero(shadow(sinogram).any(axis=0))
    for _ in range(2):
        centre, error = _refine(moments, lit, float(np.clip(centre, 2, bins - 3)), share)
    error = math.hypot(error, SAMPLING / share)
    if (
        _is_cut(lit, bins)
        and error > LOOSE
        and len(angles) > 16
        and abs(angles[-1] - np.pi) < 2 * np.diff(angles).mean()
    ):
        opposite = Estimate(*over_half_a_turn(sinogram, angles))
        if opposite.error < (error if error <= USELESS else math.inf):
            return opposite
    # With a cut object, a loose estimate may be a false one, far from the truth.
    if (_is_cut(lit, bins) and error > USELESS) or not 0 <= centre < bins:
        return Estimate(middle, math.inf)
    return Estimate(centre, error)


def _is_cut(lit: Array, bins: int) -> bool:
    return not lit.size or lit[0] == 0 or lit[-1] == bins - 1


def _whole_views(sinogram: Array, angles: Array) -> tuple[Array, Array]:
    """Drop the views in which the detector cuts the object off, if they are few."""
    whole = ~shadow(sinogram)[:, [0, -1]].any(axis=1)
    return (sinogram[whole], angles[whole]) if whole.mean() > 0.7 else (sinogram, angles)


def _parallel(
    sinogram: Array, angles: Array, distance: float | None, centre: float
) -> tuple[Array, Array]:
    """Sort the views round the circle, and regroup a fan's rays so that each view is parallel."""
    order, theta = round_the_circle(angles)
    if distance is None:
        return sinogram[order], theta
    tilts = np.arctan((np.arange(sinogram.shape[1]) - centre) / distance)
    kept = theta
    if not covers(theta, 2 * np.pi):  # The first and the last views lack some of their rays.
        inside = (theta >= -tilts[0]) & (theta <= theta[-1] - tilts[-1])
        kept = theta[inside] if inside.sum() > 3 else theta
    columns = [
        np.interp(kept + tilt, theta, column, period=2 * np.pi)
        for tilt, column in zip(tilts, sinogram[order].T, strict=True)
    ]
    return np.transpose(columns), kept


class _Moments:
    """A sinogram expanded in even harmonics of the angle, and again in odd ones."""

    def __init__(self, sinogram: Array, angles: Array, most: int, striped: bool = False) -> None:
        run = math.ceil(len(angles) / most)
        starts = np.arange(0, len(angles), run)
        scale = np.diff(starts, append=len(angles))[:, None] ** -0.5
        self.views, self.bins = len(starts), sinogram.shape[1]
        index = np.arange(self.views)
        self._orders = np.array([2 * ((index + 1) // 2), 2 * (index // 2) + 1])
        harmonics = np.cos(angles[:, None] * self._orders[:, None] - np.pi / 2 * (index % 2))
        if striped:
            self._orders[1] = np.append(0, self._orders[1, :-1])
            harmonics[1] = np.hstack([harmonics[0, :, :1], harmonics[1, :, :-1]])
        # QR makes the harmonics orthonormal over these angles, whatever their range and spacing.
        bases = np.linalg.qr(np.add.reduceat(harmonics, starts, axis=1) * scale)[0]
        self._series = bases.mT @ (np.add.reduceat(sinogram, starts, dtype=float) * scale)
        # Exact data of a round object leave only rounding in most harmonics, which says nothing.
        self._floor = _LEAST_NOISE**2 * float(np.mean(np.square(sinogram, dtype=float)))
        noise = np.mean(self._series[:, self.views // 2 :] ** 2, axis=(0, 1)) + self._floor
        self._noise = noise / (noise.max() or 1) + 1e-6

    def excess(
        self, centre: float, radius: float, degrees: Array, cut: bool, swap: bool = False
    ) -> tuple[Array, Array]:
        """Return the energy in each degree's forbidden harmonics, and the number of those.

        With ``cut``, the object reaches past ``radius`` and is faded out, so the conditions hold
        only roughly and more harmonics are allowed. With ``swap``, even is taken for odd.
        """
        t = (np.arange(self.bins) - centre) / radius
        inside = np.abs(t) < 1
        fade = np.sin(np.pi / 2 * np.minimum((1 - np.abs(t[inside])) / (0.3 if cut else 0.02), 1))
        legendre = np.polynomial.legendre.legvander(t[inside], degrees[-1])[:, degrees]
        legendre *= fade[:, None] ** 2
        # Each gathers the same noise wherever it is centred, or quiet places would attract it.
        legendre /= np.sqrt(self._noise[inside] @ legendre**2)
        energy, count = np.zeros((2, len(degrees)))
        for parity in (0, 1):
            own = degrees % 2 == parity
            moments = self._series[parity ^ swap][:, inside] @ legendre[:, own]
            # An object of twice the radius moves twice as fast, and the fade adds about 8 degrees.
            allowed = 2 * (degrees[own] + 8) if cut else degrees[own]
            forbidden = self._orders[parity][:, None] > allowed
            energy[own], count[own] = (moments**2 * forbidden).sum(axis=0), forbidden.sum(axis=0)
        return energy + count * self._floor + np.finfo(float).tiny ** 0.5, count


def _rough(sinogram: Array, angles: Array) -> float:
    """Fit a sine to the centre of mass or, if the object is cut off, try the whole detector."""
    bins, lit = sinogram.shape[1], shadow(sinogram)
    # The trial needs views that face each other, or nearly.
    if lit.any() and not (covers(angles, np.pi) and lit[:, [0, -1]].any()):
        mass = sinogram * scipy.ndimage.maximum_filter1d(lit, 5)
        totals = mass.sum(axis=1)
        middles = mass @ np.arange(bins) / np.where(totals, totals, 1)
        return fit_sinusoid(angles, middles, totals, constant=True)[0]
    moments = _Moments(sinogram, angles, 64)

    def evidence(centre: float) -> float:
        # Air has no excess about any centre, so compare with the excess of the wrong symmetry.
        radius = min(centre + 0.5, bins - 0.5 - centre)
        degrees = np.arange(max(2, int(min(40 * radius / bins, radius))))
        right, count = moments.excess(centre, radius, degrees, cut=True)
        wrong, _ = moments.excess(centre, radius, degrees, cut=True, swap=True)
        return float(count @ np.log(wrong / right))

    if covers(angles, 2 * np.pi):
        return over_a_whole_turn(sinogram, angles)
    margin = max(bins / 16, 2)
    return max(np.linspace(margin - 0.5, bins - 0.5 - margin, 57).tolist(), key=evidence)


def _refine(moments: _Moments, lit: Array, centre: float, share: float) -> Estimate:
    """Let each octave of degrees vote, from the coarsest up, with the weight of its precision."""
    room = min(centre + 0.5, moments.bins - 0.5 - centre)
    extent = np.abs(lit - centre).max() if lit.size else room
    cut = _is_cut(lit, moments.bins)
    # If it can, the span stays on the detector, so that a background cannot pull it to the middle.
    radius = room if cut else max(min(1.05 * extent + 4, room), 1.02 * extent + 1)
    top = max(2, int(min(_DEGREES, radius, moments.views / 2)))
    precision = (16 / moments.bins) ** 2  # of the start
    votes: list[tuple[float, float]] = []
    step = 0.1
    for octave in range(math.ceil(math.log2(top))):
        degrees = np.arange(2**octave, min(2 ** (octave + 1), top))
        wavenumber = degrees.mean() / radius
        trials = [moments.excess(centre + k * step, radius, degrees, cut) for k in (-1, 0, 1)]
        (left, here, right), count = (energy.sum() for energy, _ in trials), trials[0][1].sum()
        # The energy is least + curvature · (shift − move)².
        curvature = (left + right - 2 * here) / (2 * step**2)
        if curvature <= 0 or count < 3:
            continue
        move = np.clip((left - right) / (4 * step * curvature), -1 / wavenumber, 1 / wavenumber)
        least = moments.excess(centre + move, radius, degrees, cut)[0].sum()
        information = curvature * count / least
        # The slope's variance has a term of signal times noise, and one of noise times noise.
        variance = (information + count * wavenumber**2) / information**2
        # A whole object's moments are exact but for aliasing, which is worse for the fine ones.
        weight = 1 / (variance + (0 if cut else _ALIASING * wavenumber / share) ** 2)
        votes.append((centre + move, weight))
        centre += move * weight / (precision + weight)
        precision += weight
    # Votes that disagree by more than their errors show that those errors are too small.
    chi_square = sum(weight * (vote - centre) ** 2 for vote, weight in votes)
    reduced = chi_square / max(len(votes) - 1, 1)
    return Estimate(float(centre), math.sqrt(max(reduced, 1) / precision))
