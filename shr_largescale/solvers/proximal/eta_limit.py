"""The lower limit on α that an error of A of norm η sets.

The paper's limit keeps the regularised inverse from magnifying that error: with α ≥ η², its gain
√t / (t + α) is at most 1/2η. Here the gain of a mode is √a / (a + βe), in the terms of `alpha`, and
the same is asked of it.

That guards against the worst x for this η. But the error of A often acts on fine detail that x
hardly has, as when a scan's centre is off, and the symbols say little about a scan of few views.
So the limit is checked against the residual r. The error of A can make about η‖Lx‖ of x's detail,
or √(m/n) of that if there are only m data for n unknowns. Once ‖r‖ is that large, the fit leaves
the error alone, and α is raised no further. A smaller r will do if it lies in modes that A sees
well, as the error cannot have spoilt those. The singular value at which r lies is about
s = ‖A*r‖/‖r‖, and α is raised only until

    ‖r‖·max(1, s / 0.6η)² = η‖Lx‖·min(1, m/n)^½.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .admm import ADMM
from .alpha import alpha_per_beta
from .objective import Objective, Point, norm
from .primal_dual import PrimalDual

# The share of the modes for which the gain is limited. The rest are where the measured symbol is
# least sure, as on the rim of a missing wedge.
_MOST_MODES = 0.99
_SAMPLE = 2**16  # This many modes, drawn at random, give that quantile.
# The limit's factor, fitted for a quadratic penalty and for any other. The latter is weakest at
# the edges of x, where the error of A matters most.
_QUADRATIC_MARGIN = 0.4
_OTHER_MARGIN = 2.5
# The share of η from which a singular value counts as well seen. It was fitted on wrong blurs and
# on wrong centres.
_WELL_SEEN = 0.6


class EtaLimit(NamedTuple):
    """η in the units of the objective, and the least β that it allows. By default there is none."""

    eta: float = 0.0
    least_beta: float = 0.0
    data_share: float = 1.0
    """min(1, m/n)."""

    @classmethod
    def of(cls, objective: Objective, eta: float, rows: int) -> EtaLimit:
        if not eta:
            return cls()
        preconditioner = objective.preconditioner
        a, e = np.broadcast_arrays(preconditioner.A.symbol, preconditioner.L.symbol)
        if a.size > _SAMPLE:
            chosen = np.random.default_rng(0).integers(a.size, size=_SAMPLE)
            a = a.flat[chosen]
            e = e.flat[chosen]
        penalised = e > 0
        if not penalised.any():
            return cls()
        # A mode with a ≥ 4η² needs no damping. For any other, √a / (a + βe) = 1/2η gives its β.
        a = np.minimum(a[penalised], 4 * eta**2)
        betas = (2 * eta * np.sqrt(a) - a) / e[penalised]
        beta = max(float(np.quantile(betas, _MOST_MODES)), 0)
        margin = _QUADRATIC_MARGIN if objective.penalty.is_quadratic else _OTHER_MARGIN
        # Points that A hardly sees, such as the rim of a photograph, hardly count as unknowns.
        coverage = preconditioner.A.coverage
        unknowns = float(np.sum(coverage) ** 2 / np.sum(coverage**2)) if coverage.any() else 1.0
        return cls(eta, margin * beta, min(rows / unknowns, 1))

    def for_worst_case(self, objective: Objective, at: Point) -> float:
        """Return the least α, without a look at the residual."""
        if not self.least_beta:
            return 0.0
        return self.least_beta * alpha_per_beta(objective, at)

    def raised(
        self, alpha: float, objective: Objective, state: ADMM | PrimalDual, residual: float
    ) -> float:
        """Return ``alpha``, or the limit at the present x if that is higher.

        ``residual`` is ‖r‖, without any outliers.
        """
        limit = self.for_worst_case(objective, state.at)
        if limit <= alpha:
            return alpha
        singular_value = norm(state.misfit_gradient(objective)) / residual
        given_up = residual * max(1, singular_value / (_WELL_SEEN * self.eta)) ** 2
        enough = self.eta * norm(state.at.penalised) * math.sqrt(self.data_share)
        # What the fit gives up grows about in proportion to α.
        return max(alpha, min(limit, state.alpha * enough / given_up))
