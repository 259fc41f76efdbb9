"""The measure of one vector from a generalised Krylov subspace, refined in rounds where asked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from ...krylov.spectrum import ExactMeasure, Floats
from ...krylov.subspace import ProjectedMeasure, Subspace

Mask = NDArray[np.bool_]

GRID = np.geomspace(1e-16, 1e12, 28 * 8 + 1)
"""The α at which the error is followed, for ‖A‖ ≈ ‖L‖ ≈ 1."""
_STRIDE = 8  # a round takes one step for this many points of the grid
_GOLDEN = (5**0.5 - 1) / 2
_MARGIN = 2  # on the estimate of the error


class Refinement(NamedTuple):
    subspace: Subspace
    measure: ExactMeasure
    history: tuple[Floats, ...]
    """The integrals over the measure on the grid, after each round."""
    visits: NDArray[np.int_]
    """The number of rounds that have covered each point."""
    error: Floats
    covered: Mask
    pending: tuple[float, ...] = ()
    """The α of the steps that are left in this round."""

    @classmethod
    def start(cls, subspace: Subspace) -> Refinement:
        measure, never = subspace.measure(), np.zeros(GRID.size, int)
        first = measure.moments(GRID)[0]
        return cls(subspace, measure, (first,), never, np.ones_like(first), never > 0)

    def in_units(self, unit: float) -> ProjectedMeasure:
        """Return the measure with its error, for a grid that is in multiples of ``unit``."""
        values, mass, rest = self.measure.values, self.measure.mass, self.measure.rest
        return ProjectedMeasure(
            values * unit**0.5, mass, rest, GRID * unit, self.error + self._rounding
        )

    def is_rough(self, tolerance: float) -> Mask:
        """Mark each α where the error is above this share of the mass near α."""
        return self.error[0, 0] > tolerance * self.history[-1][1, 1] + self._rounding

    @property
    def _rounding(self) -> Floats:
        """That of y, and that of (LV)*LV, which α magnifies."""
        eps = float(np.finfo(self.subspace.U.dtype).eps)
        return eps**2 + 8 * np.finfo(float).eps * GRID

    def covering(self, wanted: Mask) -> Refinement:
        """Begin a round. Its α differ from the last one's, so that each adds something new."""
        points = GRID[wanted][::-1]
        parts = np.array_split(points, -(-len(points) // _STRIDE))
        # A round ends with a decomposition, whose cost is spread over more steps as it grows.
        repeats = 1 + int(self.visits[wanted].min()) // _STRIDE
        places = (len(self.history) * _GOLDEN + np.arange(repeats) / repeats) % 1
        alphas = tuple(part[int(place * len(part))] for place in places for part in parts)
        return self._replace(covered=wanted, pending=alphas)

    def stepped(self, capacity: int) -> Refinement:
        subspace, (alpha, *pending) = self.subspace, self.pending
        if subspace.size >= capacity:
            spans = (
                GRID[points][[0, -1]] for points in (self.covered | (self.visits > 0), self.covered)
            )
            alphas = [np.geomspace(low, high, capacity // 4) for low, high in spans]
            subspace = subspace.restarted(np.append(alphas, alpha))
        subspace = subspace.grown(float(alpha), capacity)
        if pending:
            return self._replace(subspace=subspace, pending=tuple(pending))
        measure, visits = subspace.measure(), self.visits + self.covered
        now = measure.moments(GRID)[0]
        error = self.error.copy()
        for count in np.unique(visits[self.covered & (visits > 1)]):
            # Slow convergence needs a longer look back: over the last third of the visits. The
            # change in one integral can be zero by chance, but not at all the α nearby.
            moved = maximum_filter1d(abs(now - self.history[-1 - count // 3]), _STRIDE - 1)
            np.copyto(
                error, _MARGIN * (moved + moved[0, 0] / 8), where=self.covered & (visits == count)
            )
        error *= subspace.size < subspace.V.shape[1]  # the whole space leaves none
        return Refinement(subspace, measure, (*self.history, now), visits, error, self.covered)
