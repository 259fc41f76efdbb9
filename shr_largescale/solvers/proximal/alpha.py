"""How α is found while x is iterated. All of it sees only numbers and symbols.

Near x, a penalty that grows like |Lx|ᵖ acts like the quadratic one β‖Lx‖², with β = αp·gᵖ⁻²/2 and
gᵖ the penalty's mean over the points. For total variation, g is the mean length of the gradient and
β = α / 2g. The modes are taken to be the cosines, with the symbols a of A*A and e of L*L.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...inputs.system import Noise
from ...terms.base import Array
from .objective import Iteration, Objective, Point

# The evidence of a Gaussian prior would give 2. These were fitted, for images and for volumes.
_STRENGTH, _VOLUME_STRENGTH = 4.0, 8.0
_MOST_COLOURS = 4  # an axis that is no longer does not make a volume
_LONGEST_JUMP = math.log(30)
# The share of the modes to which the limit from η holds. The rest are where the measured symbol is
# least sure, as on the rim of a missing wedge.
_MOST_MODES = 0.99
# That limit's factor, fitted for a quadratic penalty and for any other. The latter is weakest at
# the edges of x, where the error of A matters most.
_QUADRATIC_MARGIN, _OTHER_MARGIN = 0.4, 2.5


def alpha_per_beta(objective: Objective, at: Point, value: float | None = None) -> float:
    """``value`` is that of the penalty, if it is at hand."""
    p, mean = objective.penalty.degree, (value or objective.penalty.value(at.penalised)) / at.x.size
    return 2 / p * max(mean ** (1 / p), 1e-12) ** (2 - p)


def least_beta(objective: Objective, eta: float) -> float:
    """Return the lower limit that an error of A of norm ``eta`` sets.

    The paper's limit keeps the regularised inverse from magnifying that error: with α ≥ η², its
    gain √t / (t + α) is at most 1/2η. Here the gain is √a / (a + βe), and the same is asked of it.
    """
    a, e = np.broadcast_arrays(*(part.symbol for part in objective.preconditioner[:2]))
    if not (eta and e.any()):
        return 0.0
    a, e = np.minimum(a[e > 0], 4 * eta**2), e[e > 0]
    margin = _QUADRATIC_MARGIN if objective.penalty.is_quadratic else _OTHER_MARGIN
    return margin * max(float(np.quantile((2 * eta * np.sqrt(a) - a) / e, _MOST_MODES)), 0)


class Evidence:
    """The α at which αp·penalty = 4σ²·d, or twice that in a volume. The data decide d modes.

    That is the form of MacKay's (1992) condition for the greatest evidence. d is the sum of
    a / (a + βe) over the n modes. The fit absorbs a share d / max(m, n) of the noise in the m data,
    and σ² is the mean square misfit made up for that. If the ``noise`` is known, it gives σ²·d.
    """

    def __init__(self, objective: Objective, rows: int, noise: Noise | None) -> None:
        self._objective, self._noise, self._rows = objective, noise, (rows := max(rows, 1))
        a, e = np.broadcast_arrays(*(part.symbol for part in objective.preconditioner[:2]))
        is_volume = sum(n > _MOST_COLOURS for n in a.shape[1:]) > 2
        is_stronger = is_volume and not objective.penalty.is_quadratic
        self._strength = _VOLUME_STRENGTH if is_stronger else _STRENGTH
        both = (a > 0) & (e > 0)
        counts, edges = np.histogram(np.log(a[both]) - np.log(e[both]), bins=200)
        self._log_beta: Array = np.arange(-60, 60, 0.25)
        shares = 1 / (1 + np.exp(self._log_beta[:, None] - (edges[1:] + edges[:-1]) / 2))
        modes = np.maximum(shares @ counts, 1e-100)
        # The data in which noise is left.
        self._free = rows * np.maximum(1 - modes / max(rows, a.size), 1e-2)
        # The rule is β·free/d = 2·misfit / ng², and the left side rises with β.
        self._sides = self._log_beta + np.log(self._free / modes)

    def alpha(self, at: Point, misfit: float) -> float:
        """Return α for this x, taken to have this value of the misfit."""
        penalty = self._objective.penalty
        value = penalty.value(at.penalised)
        ratio = alpha_per_beta(self._objective, at, value)
        value = penalty.degree * max(value, 1e-12)
        if self._noise:
            return self._strength * self._rows * self._noise.absorbed * self._noise.level**2 / value
        side = math.log(self._strength * misfit / (ratio * value))
        return ratio * math.exp(np.interp(side, self._sides, self._log_beta))

    def noise(self, state: Iteration) -> float:
        """Return σ."""
        if self._noise:
            return self._noise.level
        log_beta = math.log(state.alpha / alpha_per_beta(self._objective, state.at))
        misfit = self._objective.misfit.value(state.residual)
        return math.sqrt(misfit / np.interp(log_beta, self._log_beta, self._free))


class Secant(NamedTuple):
    """The search for the α whose residual is δ. A trial is (log α, log(residual / δ))."""

    trials: tuple[tuple[float, float], ...] = ()

    def tried(self, alpha: float, residual: float, delta: float) -> Secant:
        excess = math.log(max(residual, 1e-150) / max(delta, 1e-150))
        return Secant((*self.trials, (math.log(alpha), excess)))

    def proposal(self) -> float:
        """Return the α to try next."""
        last, excess = self.trials[-1]
        # The residual rises with α, but never faster than α does.
        slope = 0.25
        if len(self.trials) > 1 and (before := self.trials[-2])[0] != last:
            slope = min(max((excess - before[1]) / (last - before[0]), 1e-6), 1)
        guess = last - min(max(excess / slope, -_LONGEST_JUMP), _LONGEST_JUMP)
        low = max((at for at, over in self.trials if over < 0), default=-math.inf)
        high = min((at for at, over in self.trials if over > 0), default=math.inf)
        return math.exp(guess if low <= guess <= high else (low + high) / 2)
