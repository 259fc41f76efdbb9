"""A quadratic objective within bounds, solved exactly for a small operator or one of low rank.

The singular values of a smooth kernel spread so widely that conjugate gradients need thousands of
steps. But such an operator is the product of two small factors, which `inputs.low_rank` finds. With
A = QR, and R_L a matrix for which ‖R_L x‖ = ‖Lx‖, the objective is a constant plus

    ‖Rx − Q*y‖² + α‖R_L x‖²,

and an active-set method minimises that within the bounds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...arrays.memory import default_budget
from ...inputs.arrays import is_complex, working_type
from ...inputs.low_rank import Range, effective_rank
from ...inputs.options import Options
from ...inputs.system import System
from ...terms.base import Array
from .bounded_least_squares import bounded_least_squares
from .objective import Objective, Point, Products, Weights, norm

# A solve takes time in proportion to the cube of the unknowns in one right-hand side. It is taken
# for up to this many, if the rank of A is sure to be small or its singular values fall fast.
_MOST_UNKNOWNS = 2048
_SMALL_RANK = 256
# They fall fast if one mode for every so many unknowns leaves only this share of the norm of A.
_UNKNOWNS_PER_MODE = 8
_SHARE_LEFT = 0.01


def is_affordable(system: System, options: Options) -> bool:
    """Whether the system is small or of low rank, and its matrices would fit in memory."""
    model = system.model
    rows, unknowns = model.operator.shape
    budget = default_budget(True) if options.max_memory is None else options.max_memory
    if unknowns > _MOST_UNKNOWNS or most_bytes(system) > budget:
        return False
    if min(rows, unknowns) <= _SMALL_RANK:
        return True
    # The estimate takes a few products, and spares most other operators the search for a basis.
    most = unknowns // _UNKNOWNS_PER_MODE
    like = np.empty(unknowns, working_type(model.single, False))
    if effective_rank(model.A.for_one_column().forward, like) > most:
        return False
    return Range(model, _SHARE_LEFT, most).is_complete


def most_bytes(system: System) -> int:
    """Return a bound on the memory for the factors of A and for the matrices of a solve."""
    unknowns = system.model.operator.shape[1]
    numbers_in_y = system.data.size * (1 + is_complex(system.data))
    return 8 * unknowns * (6 * numbers_in_y + (12 + system.model.columns) * unknowns)


class Matrices(NamedTuple):
    """R and Q*y for each right-hand side, and R_L. ``A`` is the operator that they belong to."""

    A: Products
    R: Array
    data: Array
    penalty: Array

    @classmethod
    def of(cls, objective: Objective, x: Array) -> Matrices:
        """Form them in double precision. ``x`` shows the shape and the type of the unknown."""
        columns = len(x)
        kind = complex if is_complex(objective.y) else float
        images = []
        penalised = []
        for index in range(x[0].size):
            units = np.zeros_like(x)
            units[0].flat[index] = 1
            penalised.append(objective.L.forward(units).ravel())
            units[1:] = units[0]
            images.append(objective.A.forward(units))

        # With y as one more column of A, the triangular factor holds Q*y as its last column.
        # Real and imaginary parts count as separate rows.
        stacked = np.array([*images, objective.y], kind).view(float)
        stacked = stacked.reshape(len(stacked), columns, -1).transpose(1, 2, 0)
        R = np.asarray(np.linalg.qr(stacked, mode="r"))

        L = np.array(penalised, complex).view(float).T
        L = L[L.any(axis=1)]  # this drops the rows of the other right-hand sides
        if len(L) > L.shape[1]:
            L = scipy.linalg.qr(L, mode="r")[0][: L.shape[1]]
        return cls(objective.A, R[..., :-1], R[..., -1], L)


class ActiveSet(NamedTuple):
    """The first step solves the problem. The later ones only count, until α changes."""

    at: Point
    alpha: float
    matrices: Matrices | None = None
    sweeps: int = 0
    error: float = math.inf
    """How far rounding may have left x from the minimiser, or infinity before the solve."""
    free_share: float = 1.0
    """The share of the points that no bound holds."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> ActiveSet:
        """By default α gives A*A and αL*L the same typical eigenvalue."""
        preconditioner = objective.preconditioner
        return cls(at, alpha or preconditioner.A.typical / preconditioner.L.typical)

    @property
    def weights(self) -> Weights:
        return 0.0, 1.0, self.alpha

    @property
    def residual(self) -> Array:
        return self.at.residual

    def with_alpha(self, alpha: float) -> ActiveSet:
        if alpha == self.alpha:
            return self
        return self._replace(alpha=alpha, error=math.inf)

    def solved_at(self, objective: Objective, alpha: float) -> ActiveSet:
        """Return the minimiser for another α."""
        return self.with_alpha(alpha).stepped(objective)

    def restarted(self, at: Point) -> ActiveSet:
        return ActiveSet(at, self.alpha, self.matrices)

    def distance(self, moved: float, size: float) -> float:
        return self.error / size

    def stepped(self, objective: Objective) -> ActiveSet:
        if self.error < math.inf:
            return self._replace(sweeps=self.sweeps + 1)
        like = self.at.x
        matrices = self.matrices
        if matrices is None or matrices.A is not objective.A:
            matrices = Matrices.of(objective, like)

        box = objective.box
        assert box
        low = np.broadcast_to(-np.inf if box.low is None else box.low, like.shape)
        high = np.broadcast_to(np.inf if box.high is None else box.high, like.shape)
        x = np.empty(like.shape)
        least_value = math.inf
        for column in range(len(x)):
            M = np.vstack([matrices.R[column], math.sqrt(self.alpha) * matrices.penalty])
            b = np.append(matrices.data[column], np.zeros(len(matrices.penalty)))
            solution, value = bounded_least_squares(M, b, low[column].ravel(), high[column].ravel())
            x[column].flat = solution
            least_value = min(least_value, value)

        # Rounding in the products acts like a change of the data, which moves x by at most its
        # size over the least singular value.
        at = objective.point(x.astype(like.dtype))
        rounding = 8 * float(np.finfo(like.dtype).eps) * (norm(at.x) + norm(objective.y))
        free_share = float(np.mean((low < x) & (x < high)))
        return ActiveSet(
            at, self.alpha, matrices, self.sweeps + 1, rounding / least_value, free_share
        )
