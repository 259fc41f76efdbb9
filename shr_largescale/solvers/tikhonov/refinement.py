"""The measure of one vector from a generalised Krylov subspace, refined in rounds where asked.

A *round* grows the subspace at several α, spread over the part of a fixed grid that is wanted. The
integrals over the projected measure are then evaluated on the whole grid. How far they have moved
over the last rounds is the estimate of their error.
"""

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
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread most evenly over an interval
_MARGIN = 2  # on the estimate of the error


class Refinement(NamedTuple):
    """A subspace, with the measure from its last finished round."""

    subspace: Subspace
    measure: ExactMeasure
    history: tuple[Floats, ...]
    """The integrals over the measure on the grid, after each round."""
    visits: NDArray[np.int_]
    """The number of rounds that have covered each point."""
    error: Floats
    """The estimated error of each integral."""
    covered: Mask
    """The points of the grid that the latest round covers."""
    pending: tuple[float, ...] = ()
    """The α of the steps that are left in this round."""

    @classmethod
    def start(cls, subspace: Subspace) -> Refinement:
        """Begin with an error of 1, which says that nothing is known."""
        measure = subspace.measure()
        integrals = measure.moments(GRID)[0]
        return cls(
            subspace,
            measure,
            history=(integrals,),
            visits=np.zeros(GRID.size, int),
            error=np.ones_like(integrals),
            covered=np.zeros(GRID.size, bool),
        )

    def in_units(self, unit: float) -> ProjectedMeasure:
        """Return the measure with its error, for a grid that is in multiples of ``unit``."""
        measure = self.measure
        return ProjectedMeasure(
            values=measure.values * unit**0.5,
            mass=measure.mass,
            rest=measure.rest,
            alphas=GRID * unit,
            error=self.error + self._rounding,
        )

    def is_rough(self, tolerance: float) -> Mask:
        """Mark each α where the error is above this share of the mass near α."""
        return self.error[0, 0] > tolerance * self.history[-1][1, 1] + self._rounding

    @property
    def _rounding(self) -> Floats:
        """The rounding in the integrals. It comes from y, and from (LV)*LV, which α magnifies."""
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
        """Take the next step of the round, in a subspace of at most ``capacity`` vectors."""
        alpha, *pending = self.pending
        subspace = self.subspace
        if subspace.size >= capacity:
            subspace = subspace.restarted(np.append(self._alphas_to_keep(capacity // 4), alpha))
        subspace = subspace.grown(float(alpha), capacity)
        if pending:
            return self._replace(subspace=subspace, pending=tuple(pending))
        return self._at_end_of_round(subspace)

    def _alphas_to_keep(self, count: int) -> list[Floats]:
        """Return ``count`` α over all that any round has covered, and as many over this round."""
        alphas = []
        for points in (self.covered | (self.visits > 0), self.covered):
            low, high = GRID[points][[0, -1]]
            alphas.append(np.geomspace(low, high, count))
        return alphas

    def _at_end_of_round(self, subspace: Subspace) -> Refinement:
        """Evaluate the measure, and estimate its error where the round has been."""
        measure = subspace.measure()
        integrals = measure.moments(GRID)[0]
        visits = self.visits + self.covered
        error = self.error.copy()
        for count in np.unique(visits[self.covered & (visits > 1)]):
            # Slow convergence needs a longer look back: over the last third of the visits.
            earlier = self.history[-1 - count // 3]
            # The change in one integral can be zero by chance, but not at all the α nearby.
            moved = maximum_filter1d(abs(integrals - earlier), _STRIDE - 1)
            estimate = _MARGIN * (moved + moved[0, 0] / 8)
            np.copyto(error, estimate, where=self.covered & (visits == count))
        if subspace.size >= subspace.V.shape[1]:  # The whole space leaves no error.
            error[:] = 0
        history = (*self.history, integrals)
        return Refinement(subspace, measure, history, visits, error, self.covered)
