"""An approximate inverse of μI + νA*A + ρL*L, from products alone.

Each normal operator B*B is approximated in two ways. Its *symbol* is diagonal in the cosine basis,
and is exact for a shift-invariant B with mirrored edges. Its *coverage* is diagonal in space. That
shows the points which B hardly sees, such as those under a mask or beyond the frame of a
photograph, where the symbol is far too large.

The preconditioner is the sum of the inverses of the two approximations. Where both are known to be
far too large on a few modes, the inverse on those modes is added too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ..arrays.threads import thread_count
from ..inputs.operator import WeakModes
from ..terms.base import Array, PenaltyTerm

Weights = tuple[float, float, float]
"""The weights μ, ν and ρ in the matrix μI + νA*A + ρL*L of a quadratic model."""

UNSEEN = 0.01
"""A point whose coverage is below this share of the mean counts as unseen."""

# One probe gives each value with an error as large as itself, so about this many are averaged.
_NEIGHBOURS = 25


class Diagonals(NamedTuple):
    """The size of B*B at each frequency and at each point. Either may be one number for all."""

    symbol: Any
    coverage: Any

    @property
    def typical(self) -> float:
        """A typical eigenvalue."""
        return float(np.mean(self.symbol)) or 1.0


class Gaps(NamedTuple):
    """In a gap in the coverage of A, the inverse is that of L*L, which spreads over many points.

    It is approximated by the inverse of the ``coverage`` plus ``least``, between two applications
    of the filter ``smoothing``. ``least`` is the symbol of L*L at a wavelength of about 8 points.
    """

    coverage: Array
    least: float
    smoothing: Array


class FreeMode(NamedTuple):
    """A pattern that L maps to zero, although its symbol says otherwise."""

    pattern: Array
    """It broadcasts to one column of x, and then has the norm 1."""
    seen: float
    """‖A·pattern‖², as the mean over the columns."""


class Preconditioner(NamedTuple):
    """Call it with minus half a gradient and the weights, for a direction in which to move x."""

    A: Diagonals
    L: Diagonals
    gaps: Gaps | None = None
    weak: WeakModes | None = None
    free: tuple[FreeMode, ...] = ()

    def across_gaps(self) -> Preconditioner:
        """Return a dearer preconditioner if A has gaps, in which the penalty alone decides x."""
        coverage = self.A.coverage
        if coverage.min() > UNSEEN * coverage.mean():
            return self
        ndim = coverage.ndim - 1
        least = float(np.quantile(self.L.symbol, 0.25**ndim)) or self.L.typical
        blurred = scipy.ndimage.gaussian_filter(coverage, (0, *[1] * ndim))
        smoothing = np.sqrt(least / (self.L.symbol + least))
        return self._replace(gaps=Gaps(blurred, least, smoothing))

    def row_sums(self, weights: Weights) -> Array:
        """Return the approximation of the matrix that is diagonal in space."""
        return _weighted(self.A.coverage, self.L.coverage, weights)

    def by_symbols(self, descent: Array, weights: Weights) -> Array:
        """Return the inverse of the approximation by symbols alone, applied to ``descent``."""
        coefficients = to_cosines(descent)
        coefficients /= _weighted(self.A.symbol, self.L.symbol, weights)
        return from_cosines(coefficients)

    def __call__(self, descent: Array, weights: Weights) -> Array:
        if self.gaps:
            return self._with_gaps(self.gaps, descent, weights)
        direction = self.by_symbols(descent, weights)
        direction += descent / self.row_sums(weights)
        if self.weak:
            direction += self._on_weak_modes(self.weak, descent, weights)
        mu, nu, _ = weights
        for pattern, seen in self.free:
            amounts = np.sum(descent * pattern, tuple(range(1, descent.ndim)), keepdims=True)
            direction += amounts / (mu + nu * seen) * pattern
        return direction

    def _with_gaps(self, gaps: Gaps, descent: Array, weights: Weights) -> Array:
        coefficients = to_cosines(descent)
        local = from_cosines(gaps.smoothing * coefficients)
        local /= _weighted(gaps.coverage, gaps.least, weights)
        coefficients /= _weighted(self.A.symbol, self.L.symbol, weights)
        return from_cosines(coefficients + gaps.smoothing * to_cosines(local))

    def _on_weak_modes(self, weak: WeakModes, descent: Array, weights: Weights) -> Array:
        """Project ``descent`` onto the profiles, and invert the matrix on the cosines of those.

        Each slice of a volume has a profile of its own, and the cosines run across the slices too.
        """
        labels = weak.labels.ravel()
        count = len(weak.shares)
        norms = np.sqrt(np.bincount(labels)[:-1])
        sums = [np.bincount(labels, picture)[:-1] for picture in descent.reshape(-1, labels.size)]
        profiles = np.reshape(sums, (*descent.shape[:-2], count)) / norms

        # A cosine of a profile has the symbols of the same frequency along the last axis of x.
        same_frequency = (..., 0, np.arange(count) * descent.shape[-1] // count)
        seen = weak.shares * self.A.symbol[same_frequency]
        penalised = np.broadcast_to(self.L.symbol, descent.shape)[same_frequency]
        coefficients = to_cosines(profiles) / _weighted(seen, penalised, weights)

        # The points with the highest label take the zero at the end of each profile.
        profiles = np.zeros((*descent.shape[:-2], count + 1), descent.dtype)
        profiles[..., :-1] = from_cosines(coefficients) / norms
        return profiles[..., weak.labels]


def measure(normal: Callable[[Array], Array], like: Array) -> Diagonals:
    """Approximate B*B, given as ``normal``, on arrays of shape (columns, *dims)."""
    signs = np.random.default_rng(0).integers(2, size=like.shape[1:], dtype=np.int8) * 2 - 1
    noise = from_cosines(np.broadcast_to(signs, like.shape).astype(like.real.dtype))
    image = normal(noise.astype(like.dtype, copy=False))
    # The mean square of a coefficient is the squared norm of that row of B*B, in the cosine basis.
    symbol = np.sqrt(_averaged(np.abs(to_cosines(image)) ** 2))

    # The row sums are free of noise, but bound the rows only if B*B has no negative entries. What
    # the probe shows beyond that bound is added to them.
    sums = np.abs(normal(np.ones_like(like)))
    unexplained = np.maximum(np.abs(image) - np.abs(noise).max() * sums, 0)
    sums += _averaged(unexplained)
    # A point that is seen with a weak gain w has a row sum like w, but a diagonal like w².
    gains = np.minimum(sums / (sums.mean() or 1.0), 1)
    return Diagonals(symbol, sums * gains)


def penalty_diagonals(
    penalty: PenaltyTerm, normal: Callable[[Array], Array], like: Array
) -> Diagonals:
    """Return what `measure` would for L*L, unless the penalty knows its symbol."""
    if (symbol := penalty.symbol(like.shape[1:])) is None:
        return measure(normal, like)
    return Diagonals(symbol.astype(like.real.dtype), float(symbol.mean()) or 1.0)


def free_modes(
    penalty: PenaltyTerm, forward: Callable[[Array], Array], like: Array
) -> tuple[FreeMode, ...]:
    """Return those of the penalty's free patterns that A sees. ``forward`` is A's product."""
    modes = []
    for pattern in penalty.free_patterns(like.shape[1:]):
        length = math.sqrt(np.mean(pattern**2) * like[0].size)
        unit = (pattern / length).astype(like.real.dtype)
        seen = float(np.sum(np.abs(forward(like + unit)) ** 2)) / len(like)
        if seen > np.finfo(like.dtype).eps:
            modes.append(FreeMode(unit, seen))
    return tuple(modes)


def to_cosines(x: Array) -> Array:
    """Return the orthonormal discrete cosine transform of each column."""
    return scipy.fft.dctn(x, axes=range(1, x.ndim), norm="ortho", workers=thread_count())


def from_cosines(x: Array) -> Array:
    """Return the inverse of `to_cosines`. This uses up x."""
    axes = range(1, x.ndim)
    return scipy.fft.idctn(x, axes=axes, norm="ortho", overwrite_x=True, workers=thread_count())


def _weighted(A: Array, L: Any, weights: Weights) -> Array:
    """Return μ + νA + ρL for two diagonals, kept just above zero."""
    mu, nu, rho = weights
    least = mu + float(np.finfo(A.dtype).eps) * rho
    if nu != 1:
        A = nu * A
    return A + (rho * L + least)


def _averaged(values: Array) -> Array:
    """Return the mean of about `_NEIGHBOURS` neighbours of each entry, within its column."""
    ndim = values.ndim - 1
    side = _NEIGHBOURS ** (1 / max(ndim, 2))
    width = 2 * round((side - 1) / 2) + 1
    for axis in range(1, values.ndim):
        # A running sum would bury the small values under the rounding of the large ones.
        values = scipy.ndimage.correlate1d(values, np.full(width, 1 / width), axis)
    return values
