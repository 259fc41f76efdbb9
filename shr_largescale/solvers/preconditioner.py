"""An approximate inverse of A*A + ρL*L + μI, from products alone.

Each normal operator B*B is approximated in two ways. Its *symbol* is diagonal in the cosine basis,
and is exact for a shift-invariant B with mirrored edges. Its *coverage* is diagonal in space. That
shows the points which B hardly sees, such as those under a mask or beyond the frame of a
photograph, where the symbol is far too large.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ..arrays.threads import thread_count
from ..inputs.operator import WeakModes
from ..terms.base import Array, PenaltyTerm

# One probe gives each value with an error as large as itself, so about this many are averaged.
_NEIGHBOURS = 25
# A point whose coverage is below this share of the mean counts as unseen.
UNSEEN = 0.01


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


class Preconditioner(NamedTuple):
    A: Diagonals
    L: Diagonals
    gaps: Gaps | None = None
    weak: WeakModes | None = None

    def across_gaps(self) -> Preconditioner:
        """Return a dearer preconditioner if A has gaps, in which the penalty alone decides x."""
        coverage, symbol = self.A.coverage, self.L.symbol
        if coverage.min() > UNSEEN * coverage.mean():
            return self
        least = float(np.quantile(symbol, 0.25 ** coverage[0].ndim)) or self.L.typical
        coverage = scipy.ndimage.gaussian_filter(coverage, (0, *[1] * coverage[0].ndim))
        return self._replace(gaps=Gaps(coverage, least, np.sqrt(least / (symbol + least))))

    def row_sums(self, weights: tuple[float, float, float]) -> Array:
        """Approximate those of the matrix whose terms I, A*A and L*L have these ``weights``."""
        return self._sum(self.A.coverage, self.L.coverage, weights)

    def __call__(self, descent: Array, weights: tuple[float, float, float]) -> Array:
        """Return the sum of the inverses of both approximations, applied to ``descent``."""
        waves = to_cosines(descent)
        if not (gaps := self.gaps):
            waves /= self._sum(self.A.symbol, self.L.symbol, weights)
            direction = from_cosines(waves)
            direction += descent / self.row_sums(weights)
            return direction + self._on_weak_modes(descent, weights) if self.weak else direction
        local = from_cosines(gaps.smoothing * waves) / self._sum(gaps.coverage, gaps.least, weights)
        waves /= self._sum(self.A.symbol, self.L.symbol, weights)
        return from_cosines(waves + gaps.smoothing * to_cosines(local))

    def _on_weak_modes(self, descent: Array, weights: tuple[float, float, float]) -> Array:
        assert self.weak
        labels, shares = self.weak
        count, norms = len(shares), np.sqrt(np.bincount(labels.ravel())[:-1])
        profile = np.bincount(labels.ravel(), descent.ravel())[:-1] / norms
        along = (..., 0, np.arange(count) * descent.shape[-1] // count)
        waves = scipy.fft.dct(profile, norm="ortho")
        waves /= self._sum(shares * self.A.symbol[along].ravel(), self.L.symbol[along], weights)
        return np.append(scipy.fft.idct(waves, norm="ortho") / norms, 0).astype(descent.dtype)[
            labels
        ]

    def by_symbols(self, descent: Array, weights: tuple[float, float, float]) -> Array:
        """Return the inverse of the first approximation alone, applied to ``descent``."""
        return from_cosines(to_cosines(descent) / self._sum(self.A.symbol, self.L.symbol, weights))

    def _sum(self, A: Array, L: Any, weights: tuple[float, float, float]) -> Array:
        mu, nu, rho = weights
        least = mu + float(np.finfo(A.dtype).eps) * rho
        return (A if nu == 1 else nu * A) + (rho * L + least)


def measure(normal: Callable[[Array], Array], like: Array) -> Diagonals:
    """Approximate B*B, given as ``normal``, on arrays of shape (columns, *dims)."""
    real = like.real.dtype
    signs = np.random.default_rng(0).integers(2, size=like.shape[1:], dtype=np.int8) * 2 - 1
    noise = from_cosines(np.broadcast_to(signs, like.shape).astype(real))
    image = normal(noise.astype(like.dtype, copy=False))
    # The mean square of an entry is the squared norm of that row of B*B.
    symbol = np.sqrt(_averaged(np.abs(to_cosines(image)) ** 2, _NEIGHBOURS))
    # The row sums are free of noise, but bound the rows only if B*B has no negative entries.
    sums, image = np.abs(normal(np.ones_like(like))), np.abs(image)
    unexplained = np.maximum(image - np.abs(noise).max() * sums, 0)
    sums += _averaged(unexplained, _NEIGHBOURS)
    # A point that is seen with a weak gain w has a row sum like w, but a diagonal like w².
    return Diagonals(symbol, sums * np.minimum(sums / (sums.mean() or 1.0), 1))


def penalty_diagonals(
    penalty: PenaltyTerm, normal: Callable[[Array], Array], like: Array
) -> Diagonals:
    """As `measure`, unless the penalty knows its symbol."""
    if (symbol := penalty.symbol(like.shape[1:])) is None:
        return measure(normal, like)
    return Diagonals(symbol.astype(like.real.dtype), float(symbol.mean()) or 1.0)


def to_cosines(x: Array) -> Array:
    return scipy.fft.dctn(x, axes=range(1, x.ndim), norm="ortho", workers=thread_count())


def from_cosines(x: Array) -> Array:
    """The inverse of `to_cosines`. It uses up x."""
    axes = range(1, x.ndim)
    return scipy.fft.idctn(x, axes=axes, norm="ortho", overwrite_x=True, workers=thread_count())


def _averaged(values: Array, count: int) -> Array:
    """Return the mean of about ``count`` neighbours of each entry, within its column."""
    ndim = values.ndim - 1
    width = 2 * round((count ** (1 / max(ndim, 2)) - 1) / 2) + 1
    for axis in range(1, values.ndim):
        # A running sum would bury the small values under the rounding of the large ones.
        values = scipy.ndimage.correlate1d(values, np.full(width, 1 / width), axis)
    return values
