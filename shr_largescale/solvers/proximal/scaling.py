"""From the user's system to an objective in units near 1, and back."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.fft

from ...inputs.arrays import is_complex
from ...inputs.system import System
from ...krylov.bidiagonal import Bidiagonalisation
from ...terms.base import Array
from ..preconditioner import UNSEEN, Preconditioner, measure, penalty_diagonals
from .objective import Objective, PeriodicForm, Products, Weights, norm

# Where A hardly sees x, the objective is at its flattest and x is slowest to converge. A move there
# counts this many times.
_UNSEEN_MARGIN = 4


class ScaledProblem:
    """The unknown of ``objective`` is (x − x0) / ``x_unit``, with shape (columns, *dims).

    Attributes
    ----------
    norm
        An estimate of ‖WA‖ from below.
    A_unit, y_unit, x_unit, alpha_unit
        The user's value is the unit times that of ``objective``.
    zero
        The unknown at x = x0.
    """

    def __init__(
        self,
        system: System,
        process: Bidiagonalisation,
        earlier: ScaledProblem | None = None,
        changed_much: bool = False,
    ) -> None:
        """A problem that is like an ``earlier`` one takes its units."""
        model, penalty, self._system = system.model, system.penalty, system
        self.weights: Any = model.weights
        dtype = np.result_type(process.basis[0].vector, 0.0 if system.x0 is None else system.x0)
        self.zero = np.broadcast_to(np.zeros((), dtype), model.x_shape)
        self._x0 = 0.0 if system.x0 is None else system.x0.reshape(model.x_shape)
        self._bounds = system.bounds and system.bounds.mapped(self._shaped)
        box = self._bounds and self._bounds.mapped(lambda bound: bound - self._x0)

        self.A_unit = unit = process.scale or 1.0
        # Bounds that keep x from x0 set its size if the data do not.
        forced = model.domain.norm(box.prox(self.zero).reshape(-1)) if box else 0.0
        self.y_unit = max(system.data_norm, unit * forced) / math.sqrt(max(model.rows, 1)) or 1.0
        self.y_unit = earlier.y_unit if earlier else self.y_unit
        if noise := system.hints.noise:
            weight = 1 if self.weights is None else norm(self.weights) / math.sqrt(model.rows or 1)
            noise = noise._replace(level=noise.level * weight / self.y_unit)
        self.noise = noise
        self.x_unit = self.y_unit / unit
        with np.errstate(over="ignore"):
            box = box and box.mapped(lambda bound: bound / self.x_unit)
        y = system.data * (system.data_norm / self.y_unit / (norm(system.data) or 1.0))
        gain, shape = process.gain, model.x_shape
        A = Products(
            lambda x: _finite(model.forward(x.reshape(-1)) / unit, "A", "forward"),
            lambda r: _finite(model.adjoint(r) / (unit / gain), "A", "adjoint").reshape(shape),
        )
        L, L_unit = Products(penalty.forward, penalty.adjoint), 1.0
        if penalty.symbol(shape[1:]) is None:  # the user's own, in any units
            probe = np.random.default_rng(0).normal(size=shape).astype(dtype)
            L_unit = model.domain.norm(penalty.forward(probe).ravel()) / norm(probe) or 1.0
            L = Products(
                lambda x: _finite(penalty.forward(x) / L_unit, "penalty", "forward"),
                lambda v: _finite(penalty.adjoint(v) / L_unit, "penalty", "adjoint"),
            )
        self.alpha_unit = (unit / L_unit) ** penalty.degree * self.y_unit ** (2 - penalty.degree)
        self.alpha_unit /= system.misfit.unit
        if earlier and not changed_much and np.all(self.weights == earlier.weights):
            preconditioner = earlier.objective.preconditioner
        else:
            seen = measure(lambda x: A.adjoint(A.forward(x)), self.zero)
            penalised = penalty_diagonals(penalty, lambda x: L.adjoint(L.forward(x)), self.zero)
            preconditioner = Preconditioner(seen, penalised)
            preconditioner = (
                preconditioner.across_gaps() if penalty.is_quadratic else preconditioner
            )
        preconditioner = preconditioner._replace(weak=model.operator.structure.weak_modes)
        coverage = preconditioner.A.coverage
        self._unseen = np.nonzero(coverage < UNSEEN * coverage.mean())
        self.norm = max(process.scale, unit * math.sqrt(preconditioner.A.symbol.max()))
        misfit, periodic = system.misfit.divided(self.y_unit), _periodic_form(system, unit, dtype)
        self.objective: Objective = Objective(
            A, y, L, box, misfit, penalty, preconditioner, periodic
        )

    def size(self, x: Array) -> float:
        """Return the norm of the user's x where it matters, in the units of the unknown."""
        region = self._system.hints.region
        x = self._kept(x + (self._x0 - (region.origin if region else 0)) / self.x_unit)
        # A solution of zero has no size of its own to measure an error by.
        return max(norm(x), 1e-3 * norm(self.objective.y), 1e-30)

    def length_of_move(self, move: Array, weights: Weights) -> float:
        """Return the norm of ``move``, which this uses up, as far as the caller cares about it."""
        region, A, preconditioner = (
            self._system.hints.region,
            self.objective.A,
            self.objective.preconditioner,
        )
        if region and region.decided_only:  # by the resolution operator (A*A + ρL*L)⁻¹A*A
            return norm(self._kept(preconditioner.by_symbols(A.adjoint(A.forward(move)), weights)))
        move[self._unseen] *= _UNSEEN_MARGIN
        return norm(self._kept(move))

    def solution(self, x: Array) -> Any:
        """Return the user's x, which obeys the bounds exactly."""
        with np.errstate(over="ignore"):
            x = x * self.x_unit + self._x0
        if not np.isfinite(x).all():
            raise OverflowError(f"x is too large for {x.dtype}; give A or y in other units.")
        return self._system.present((self._bounds.prox(x) if self._bounds else x).reshape(-1))

    def _kept(self, x: Array) -> Array:
        return x[:, *region.where] if (region := self._system.hints.region) else x

    def _shaped(self, bound: Any) -> Array:
        array = np.asarray(bound, self.zero.dtype)
        return array.reshape(self.zero.shape) if array.ndim else array


def is_periodic(system: System) -> bool:
    """Whether the objective has a `PeriodicForm`."""
    model, symbol = system.model, system.penalty.periodic_symbol([np.zeros(1)])
    known = model.operator.structure.convolution and symbol is not None
    return bool(known and system.hints.region and not is_complex(system.data))


def _periodic_form(system: System, unit: float, dtype: Any) -> PeriodicForm | None:
    model, convolution = system.model, system.model.operator.structure.convolution
    if not (convolution and is_periodic(system)):
        return None
    *others, last = grid = convolution.grid
    turns = np.ix_(*map(scipy.fft.fftfreq, others), scipy.fft.rfftfreq(last))
    symbol = np.asarray(system.penalty.periodic_symbol([2 * np.pi * t for t in turns]), dtype)
    gain = model.weight_norm
    transfer = (convolution.transfer() * (gain / unit)).astype(np.result_type(dtype, "c8"))
    gains = None if model.weights is None else model.weights / gain
    frame, symbols = model.operator.dimsd, (abs(transfer) ** 2, symbol)
    return PeriodicForm(grid, frame, (transfer, transfer.conj()), symbols, gains)


def _finite(image: Array, name: str, product: str) -> Array:
    if not math.isfinite(norm(image)):
        raise ValueError(
            f"{name} returned NaN or infinity from its {product} product, for a finite input. "
            f"Check the entries and parameters of {name}."
        )
    return image
