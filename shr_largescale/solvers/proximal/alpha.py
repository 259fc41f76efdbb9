"""The automatic α, which is found while x is iterated.

Near x, the penalty acts like a quadratic one, β‖Lx‖². For total variation, β = α / 2g, where g is
the mean length of the gradient. The modes of that quadratic problem are taken to be the cosines,
with the symbols a of A*A and e of L*L. The data decide the share a / (a + βe) of each.
"""

from __future__ import annotations

import math

import numpy as np

from ...inputs.low_rank import effective_rank
from ...inputs.system import Noise
from ...terms import Hessian, OwnPenalty
from ...terms.base import LEAST_SIZE, Array
from .admm import ADMM
from .objective import Iteration, Objective, Point

# The factor c in the condition of `AutomaticAlpha`. The evidence of a Gaussian prior would give 2.
# These were fitted: for images, for volumes, and for a penalty that sums absolute values.
_STRENGTH = 4.0
_VOLUME_STRENGTH = 8.0
_SPARSE_STRENGTH = 2.4
# The size that noise must reach to make an entry of Lx other than zero, in standard deviations.
# These were fitted too: for an L like the identity, and for one like a derivative.
_THRESHOLD = 2.4
_DERIVATIVE_THRESHOLD = 3.0
# An axis of at most this length holds colours, and does not make a volume.
_MOST_COLOURS = 4
# A is well conditioned if the squared mean of its symbol is this share of the mean square, or more.
_FLAT = 0.8
# Its effective rank must also be this share of the full rank. A square Gaussian matrix has ½.
_LEAST_RANK = 0.25
# L is like a derivative if its symbol at the frequency 0 is below this share of the mean.
_DERIVATIVE = 0.25
# The symbol of an orthogonal operator is constant to within this share.
_ORTHOGONAL = 0.02
# Lx is not sparse if more than this share of its entries are not zero.
_NOT_SPARSE = 0.3


def alpha_per_beta(objective: Objective, at: Point) -> float:
    """Return α/β, for the quadratic penalty β‖Lx‖² that acts like the true one near x."""
    _, curvature = objective.penalty.quadratic_model(at.penalised)
    return 1 / curvature


class Modes:
    """Sums over the modes of the quadratic problem, as tables over log β.

    Attributes
    ----------
    decided
        d = Σ a / (a + βe), the number of modes that the data decide.
    free
        The number of data in which noise is left. The fit absorbs a share d / max(m, n) of the
        noise in the m data, for n unknowns.
    noise_gain
        The root mean square of (a/e)^½·βe / (a + βe). Noise of size 1 that the fit leaves in the
        residual pulls on an entry of Lx with a force of that size.
    median_gain
        The median of (a/e)^½.
    """

    def __init__(self, objective: Objective, rows: int) -> None:
        preconditioner = objective.preconditioner
        a, e = np.broadcast_arrays(preconditioner.A.symbol, preconditioner.L.symbol)

        # Every sum depends on a and e through their ratio alone, so a histogram of that will do.
        both = (a > 0) & (e > 0)
        counts, edges = np.histogram(np.log(a[both]) - np.log(e[both]), bins=200)
        log_ratios = (edges[1:] + edges[:-1]).astype(float) / 2
        self.log_beta: Array = np.arange(-60, 60, 0.25)
        fitted = 1 / (1 + np.exp(self.log_beta[:, None] - log_ratios))
        self.decided = np.maximum(fitted @ counts, 1e-100)
        self.free = rows * np.maximum(1 - self.decided / max(rows, a.size), 1e-2)
        self.noise_gain = np.sqrt((1 - fitted) ** 2 @ (counts * np.exp(log_ratios)) / a.size)

        middle = np.searchsorted(np.cumsum(counts), counts.sum() / 2)
        self.median_gain = math.exp(log_ratios[middle] / 2)

    def noise_gain_with(self, decided: float) -> float:
        """Return `noise_gain` at the β for which the data decide this many modes."""
        return float(np.interp(-decided, -self.decided, self.noise_gain))


class AutomaticAlpha:
    """The α that suits the present x, from two conditions.

    The first is the form of MacKay's (1992) condition for the greatest evidence:

        α·v·∇f(v) = c·σ²·d,   with v = Lx.

    For total variation the left side is α·TV(x). σ² is the sum of the squared residuals over the
    number of free data. If the ``noise`` is known, it gives σ²·d instead.

    That α falls like σ², which is too fast if v is truly sparse: zeros stay zero only while α/2
    exceeds the pull of the noise on them, which falls like σ. So for a penalty whose zeros can be
    counted, the second condition is that α/2 is a fixed multiple of that pull. The two values of α
    are added in quadrature. With ``by_evidence``, only the first condition is used.
    """

    def __init__(
        self, objective: Objective, at: Point, rows: int, noise: Noise | None, by_evidence: bool
    ) -> None:
        self._penalty = penalty = objective.penalty
        self._noise = noise
        self._rows = max(rows, 1)
        self._modes = Modes(objective, self._rows)

        a = objective.preconditioner.A.symbol
        e = objective.preconditioner.L.symbol
        is_derivative = e.flat[0] < _DERIVATIVE * np.mean(e)
        is_orthogonal = rows == at.x.size and np.ptp(a) < _ORTHOGONAL * np.mean(a)
        self._is_derivative = bool(is_derivative)
        self._threshold = _DERIVATIVE_THRESHOLD if is_derivative else _THRESHOLD
        self._rests_on_sparsity = bool(is_orthogonal and not is_derivative)

        # Where the penalty sums the lengths of vectors, those that are not zero say little about
        # the degrees of freedom. A user's penalty may be of either kind.
        is_own = isinstance(penalty, OwnPenalty)
        is_scalar = penalty.summands(at.penalised) == at.penalised.size
        # Under second differences the pull of the noise grows so fast with the length of a straight
        # piece that α would run away.
        can_count = is_scalar and not (penalty.is_quadratic or isinstance(penalty, Hessian))
        self._counts_zeros = can_count and not by_evidence
        self._is_validated = (
            self._counts_zeros and not noise and _is_well_conditioned(objective, at.x, rows)
        )
        is_volume = sum(n > _MOST_COLOURS for n in at.x.shape[1:]) > 2
        if self._counts_zeros and not is_own:
            self._strength = _SPARSE_STRENGTH
        elif is_volume and not penalty.is_quadratic:
            self._strength = _VOLUME_STRENGTH
        else:
            self._strength = _STRENGTH

    @property
    def invites_validation(self) -> bool:
        """Whether `CrossValidation` can check this α: A is well conditioned, and zeros count."""
        return self._is_validated

    def alpha(self, state: Iteration, energy: float) -> float:
        """Return α for this x. ``energy`` is the sum of squares of the noise in the residual."""
        slope, curvature = self._penalty.quadratic_model(state.at.penalised)
        slope = max(slope, LEAST_SIZE)
        by_evidence = self._by_evidence(slope, curvature, energy)
        if (freedom := self.freedom(state)) is None:
            return by_evidence
        decided = freedom + (_unsettled(state) if self._is_derivative else 0)
        pull = math.sqrt(energy / self._rows) * self._modes.noise_gain_with(decided)
        # The mean slope of f is 1 for an absolute value, but a user's penalty may have a factor.
        steepness = 1.0
        if isinstance(self._penalty, OwnPenalty):
            steepness = slope / max(float(np.abs(state.at.penalised).sum()), LEAST_SIZE)
        return math.hypot(by_evidence, 2 * self._threshold * pull / steepness)

    def against_outliers(self, threshold: float) -> float:
        """Return the least α at which the penalty withstands the pull of an outlier.

        Under Huber's misfit an outlier pulls on its datum with the force of the ``threshold``. If A
        blurs, the neighbouring data hold x against that. Otherwise the penalty has to, with a force
        of at most α/2 on each entry of Lx, or x gives way and fits the outlier in full. A quadratic
        penalty never gives way.
        """
        if self._penalty.is_quadratic:
            return 0.0
        return 2 * threshold * self._modes.median_gain

    def freedom(self, state: Iteration) -> int | None:
        """Return the number of entries of Lx that are not zero, if that measures the fit's freedom.

        A penalty that is smooth at zero leaves only those zeros that L itself makes, at the edges.
        """
        split = state.splits.penalty if isinstance(state, ADMM) else None
        if not (self._counts_zeros and split):
            return None
        count = int(np.count_nonzero(split.z))
        is_held_at_zero = (split.z == 0) & (split.u != 0)
        if isinstance(self._penalty, OwnPenalty) and not is_held_at_zero.any():
            return None
        return count

    def cannot_tell_noise(self, freedom: int) -> bool:
        """Whether α had better leave x alone, if this many entries of Lx are not zero.

        With an orthogonal A, and an L that favours no frequency, only sparsity tells the signal
        from the noise. If Lx is not sparse, its small entries may as well be texture. To remove
        them could cost any factor in the error, and to keep noise costs about 1.5 at most.
        """
        return self._rests_on_sparsity and freedom > _NOT_SPARSE * self._rows

    def noise(self, state: Iteration, energy: float) -> float:
        """Return σ."""
        if self._noise:
            return self._noise.level
        _, curvature = self._penalty.quadratic_model(state.at.penalised)
        log_beta = math.log(state.alpha * curvature)
        free = float(np.interp(log_beta, self._modes.log_beta, self._modes.free))
        if (freedom := self.freedom(state)) is not None:
            free = max(free, self._rows - freedom)
        return math.sqrt(energy / free)

    def _by_evidence(self, slope: float, curvature: float, energy: float) -> float:
        if self._noise:
            return self._strength * self._rows * self._noise.absorbed * self._noise.level**2 / slope
        # With α = β/curvature, the condition is β·free/d = c·energy·curvature/slope. The left side
        # depends on β alone, and rises with it.
        modes = self._modes
        left = modes.log_beta + np.log(modes.free / modes.decided)
        right = math.log(self._strength * energy * curvature / slope)
        return math.exp(np.interp(right, left, modes.log_beta)) / curvature


def _is_well_conditioned(objective: Objective, x: Array, rows: int) -> bool:
    """Whether most singular values of A are of one size. ``x`` shows the shape of the unknown."""
    a = objective.preconditioner.A.symbol
    if np.mean(a) ** 2 < _FLAT * np.mean(a**2):
        return False
    # A matrix that favours no frequency has a flat symbol, whatever its singular values are.
    return effective_rank(objective.A.forward, x) >= _LEAST_RANK * min(rows, x.size)


def _unsettled(state: Iteration) -> float:
    """Return how many entries of Lx may be free although z, which is still apart from Lx, is zero.

    Under a derivative, the pull of the noise grows steeply as z empties. Without these entries, a
    rise of α would empty z and so raise α further, and the two would cycle.
    """
    assert isinstance(state, ADMM)
    assert state.splits.penalty
    image = state.at.penalised
    gap = float(np.abs(image - state.splits.penalty.z).sum())
    return image.size * gap / max(float(np.abs(image).sum()), gap, LEAST_SIZE)
