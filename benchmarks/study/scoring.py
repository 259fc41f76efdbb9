"""Apply the library's rules to a case's exact spectrum."""

import numpy as np

from shr_largescale.krylov.spectrum import ExactMeasure, Rounding, Spectrum
from shr_largescale.rules.base import Scales
from shr_largescale.rules.criterion import criterion_for
from shr_largescale.rules.forms import Forms
from shr_largescale.rules.search import _guess, search

EPS = np.finfo(float).eps
_LOG_ALPHA = np.linspace(np.log(1e-14), 0, 1000)


class _Table:
    """A measure's moments, interpolated in log–log: a case is visited thousands of times."""

    def __init__(self, measure):
        self.logs = np.log(measure.moments(np.exp(_LOG_ALPHA))[0].clip(1e-300))

    def moments(self, alpha):
        place = np.interp(np.log(alpha), _LOG_ALPHA, np.arange(_LOG_ALPHA.size))
        index = np.minimum(place.astype(int), _LOG_ALPHA.size - 2)
        left, right = self.logs[..., index], self.logs[..., index + 1]
        values = np.exp(left + (place - index) * (right - left))
        return np.stack([values, values])


class Scored:
    def __init__(self, case):
        self.case = case
        data = ExactMeasure(case.values, case.mass, case.rest)
        trace = ExactMeasure(
            case.values, case.counts / case.rows, 1 - case.counts.sum() / case.rows
        )
        exact = Rounding(0.0, 0.0, 0.0)
        self._exact = Spectrum(data, 1.0, exact, (trace,))
        self._table = Spectrum(_Table(data), 1.0, exact, (_Table(trace),))

    def _criterion(self, rule, eta_factor):
        scales = Scales(1.0, 1.0, self.case.eta * eta_factor, self.case.damping, EPS)
        return criterion_for(rule, scales, None, final=False)

    def e_per(self, rule, eta_factor=1):
        """By the library's own search, on the exact spectrum."""
        return self.case.e_per(search(self._exact, self._criterion(rule, eta_factor), 0.25).alpha)

    def quick_e_per(self, rule, eta_factor=1):
        """By one pass over a coarse grid, with no bracket."""
        rule, scales, low, high = self._criterion(rule, eta_factor)
        grid = np.geomspace(low, high, 2 + int(np.log(high / low) / 0.15))
        with np.errstate(all="ignore"):
            objective = rule.objective(Forms(self._table, grid), scales)
            return self.case.e_per(_guess(rule, grid, objective, np.ones(grid.size - 1, bool)))
