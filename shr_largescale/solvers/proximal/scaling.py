"""From the user's system to an objective in units near 1, and back.

In those units A and L have norms near 1 and y has entries near 1. So single precision cannot
overflow, and the constants of the iterations mean the same for every problem.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.fft

from ...extras import is_installed
from ...inputs.arrays import is_complex
from ...inputs.operator import WeakModes
from ...inputs.system import Noise, System
from ...krylov.bidiagonal import Bidiagonalisation
from ...terms import PenaltyTerm, TotalVariation
from ...terms.base import Array
from ..preconditioner import UNSEEN, Preconditioner, free_modes, measure, penalty_diagonals
from .objective import Objective, PeriodicForm, Products, ScaledGram, Weights, norm

# Where A hardly sees x, the objective is at its flattest and x is slowest to converge. A move there
# counts this many times.
_UNSEEN_MARGIN = 4
# Weights that change by less than this share, as when a few data are left out, keep the symbols.
_SAME_WEIGHTS = 0.1


class _Measurement:
    """A preconditioner that is measured at the first call, unless it is ``known``."""

    def __init__(
        self,
        measure: Callable[[], Preconditioner],
        known: Preconditioner | None,
        weak: WeakModes | None,
    ) -> None:
        self._measure = measure
        self._weak = weak
        self.known = known and known._replace(weak=weak)

    def __call__(self) -> Preconditioner:
        if self.known is None:
            self.known = self._measure()._replace(weak=self._weak)
        return self.known


class ScaledProblem:
    """The unknown of ``objective`` is (x − x0) / ``x_unit``, with shape (columns, *dims).

    Parameters
    ----------
    system, process
        The user's problem, and the first steps of a bidiagonalisation, which gauge ‖WA‖.
    earlier
        A similar problem, whose units this one takes. It also takes its preconditioner, unless the
        weights or the operator have changed much.

    Attributes
    ----------
    A_unit, y_unit, x_unit, alpha_unit
        The user's value is the unit times that of ``objective``.
    zero
        The unknown at x = x0.
    noise
        What the caller knows of the noise, in the units of ``objective``.
    """

    def __init__(
        self,
        system: System,
        process: Bidiagonalisation,
        earlier: ScaledProblem | None = None,
        changed_much: bool = False,
    ) -> None:
        model = system.model
        self._system = system
        self.weights: Any = model.weights
        self._x0 = 0.0 if system.x0 is None else system.x0.reshape(model.x_shape)
        dtype = np.result_type(process.basis[0].vector, self._x0)
        self.zero = np.broadcast_to(np.zeros((), dtype), model.x_shape)
        self._bounds = system.bounds and system.bounds.mapped(self._shaped)
        box = self._bounds and self._bounds.mapped(lambda bound: bound - self._x0)

        self.A_unit = process.scale or 1.0
        if earlier:
            self.y_unit: float = earlier.y_unit
        else:
            # Bounds that keep x from x0 set its size if the data do not.
            forced = model.domain.norm(box.prox(self.zero).reshape(-1)) if box else 0.0
            size = max(system.data_norm, self.A_unit * forced)
            self.y_unit = size / math.sqrt(max(model.rows, 1)) or 1.0
        self.x_unit = self.y_unit / self.A_unit
        self.noise = self._scaled_noise()
        with np.errstate(over="ignore"):
            box = box and box.mapped(lambda bound: bound / self.x_unit)
        y = system.data * (system.data_norm / self.y_unit / (norm(system.data) or 1.0))
        A = self._scaled_operator(process.gain)
        L, penalty, self.alpha_unit = self._scaled_penalty()

        known = None
        if earlier and not changed_much and _are_alike(self.weights, earlier.weights):
            known = earlier.measurement.known
        measure = partial(_measured, A, L, penalty, self.zero)
        weak = model.operator.structure.weak_modes
        self.measurement: _Measurement = _Measurement(measure, known, weak)

        misfit = system.misfit.divided(self.y_unit)
        forms = _periodic_form(system, self.A_unit, dtype), _scaled_gram(system, self.A_unit)
        self.objective = Objective(A, y, L, box, misfit, penalty, self.measurement, *forms)
        self._least_norm = process.scale

    @property
    def norm(self) -> float:
        """An estimate of ‖WA‖ from below. It is rougher if no symbol has been needed."""
        known = self.measurement.known
        largest = float(known.A.symbol.max()) if known else 0.0
        return max(self._least_norm, self.A_unit * math.sqrt(largest))

    @cached_property
    def _unseen(self) -> Any:
        coverage = self.objective.preconditioner.A.coverage
        return np.nonzero(coverage < UNSEEN * coverage.mean())

    def size(self, x: Array) -> float:
        """Return the norm of the user's x where it matters, in the units of the unknown."""
        region = self._system.hints.region
        origin = region.origin if region else 0
        x = self._kept(x + (self._x0 - origin) / self.x_unit)
        # A solution of zero has no size of its own to measure an error by.
        return max(norm(x), 1e-3 * norm(self.objective.y), 1e-30)

    def length_of_move(self, move: Array, weights: Weights) -> float:
        """Return the norm of ``move``, which this uses up, as far as the caller cares about it."""
        region = self._system.hints.region
        if region and region.decided_only:
            # The resolution operator (A*A + ρL*L)⁻¹A*A keeps the part that the data decide.
            seen = self.objective.A.normal(move)
            preconditioner = self.objective.preconditioner
            decided = norm(self._kept(preconditioner.by_symbols(seen, weights)))
            # The penalty decides the weak modes, and they show in the picture like any other.
            return max(decided, _length_on(preconditioner.weak, move))
        if not self.objective.gram:  # With one, x converges alike wherever A sees it.
            move[self._unseen] *= _UNSEEN_MARGIN
        return norm(self._kept(move))

    def solution(self, x: Array) -> Any:
        """Return the user's x, which obeys the bounds exactly."""
        with np.errstate(over="ignore"):
            x = x * self.x_unit + self._x0
        if not np.isfinite(x).all():
            raise OverflowError(f"x is too large for {x.dtype}; give A or y in other units.")
        if self._bounds:
            x = self._bounds.prox(x)
        return self._system.present(x.reshape(-1))

    def _scaled_noise(self) -> Noise | None:
        if not (noise := self._system.hints.noise):
            return None
        typical_weight = 1.0
        if self.weights is not None:
            typical_weight = norm(self.weights) / math.sqrt(self._system.model.rows or 1)
        return noise._replace(level=noise.level * typical_weight / self.y_unit)

    def _scaled_operator(self, gain: float) -> Products:
        """``gain`` is the factor that an adjoint which is off by a mere factor needs."""
        model = self._system.model
        unit = self.A_unit

        def forward(x: Array) -> Array:
            return _finite(model.forward(x.reshape(-1)) / unit, "A", "forward")

        def adjoint(r: Array) -> Array:
            return _finite(model.adjoint(r) / (unit / gain), "A", "adjoint").reshape(model.x_shape)

        return Products(forward, adjoint)

    def _scaled_penalty(self) -> tuple[Products, PenaltyTerm, float]:
        """Return L and the penalty in the units of the objective, and the unit of α."""
        penalty = self._system.penalty
        L = Products(penalty.forward, penalty.adjoint)
        L_unit = 1.0
        sample = None
        if penalty.symbol(self.zero.shape[1:]) is None:
            # This L is the user's own, and may have any units.
            probe = np.random.default_rng(0).normal(size=self.zero.shape).astype(self.zero.dtype)
            image = penalty.forward(probe)
            L_unit = self._system.model.domain.norm(image.ravel()) / norm(probe) or 1.0
            L = _divided(penalty, L_unit, is_complex(probe))
            sample = L.forward(probe)
        # The user's objective is y_unit²·misfit + α·x_unit·L_unit·factor·penalty.
        scaled, factor = penalty.in_unit(self.x_unit * L_unit, sample)
        alpha_unit = self.y_unit / factor * (self.A_unit / L_unit)
        return L, scaled, alpha_unit / self._system.misfit.unit

    def _kept(self, x: Array) -> Array:
        if region := self._system.hints.region:
            return x[:, *region.where]
        return x

    def _shaped(self, bound: Any) -> Array:
        array = np.asarray(bound, self.zero.dtype)
        return array.reshape(self.zero.shape) if array.ndim else array


def has_gram(system: System) -> bool:
    """Whether the objective is that of `PrimalDual`, on real data, and Numba is at hand."""
    if not (system.misfit.is_quadratic and isinstance(system.penalty, TotalVariation)):
        return False
    return bool(system.model.operator.structure.gram and _is_real(system) and is_installed("numba"))


def _length_on(weak: WeakModes | None, move: Array) -> float:
    """Return the norm of the part of ``move`` that lies in the weak modes, but for a constant."""
    if not weak:
        return 0.0
    labels = weak.labels.ravel()
    counts = np.maximum(np.bincount(labels)[:-1], 1)
    total = 0.0
    for picture in move.reshape(-1, labels.size):
        profile = np.bincount(labels, picture)[:-1] / counts
        total += float(counts @ (profile - np.average(profile, weights=counts)) ** 2)
    return math.sqrt(total)


def _is_real(system: System) -> bool:
    return not (is_complex(system.data) or (system.x0 is not None and is_complex(system.x0)))


def _scaled_gram(system: System, unit: float) -> ScaledGram | None:
    model = system.model
    gram = model.operator.structure.gram
    if not (gram and has_gram(system)):
        return None
    plain = gram()
    unit /= model.weight_norm or 1.0
    if model.weights is None:
        return ScaledGram(plain, None, unit, plain.finest / unit**2)
    weights = model.weights / (model.weight_norm or 1.0)
    typical = norm(weights) ** 2 / (model.rows or 1) or 1.0
    return ScaledGram(plain, weights, unit, typical * plain.finest / unit**2)


def _are_alike(weights: Any, earlier: Any) -> bool:
    """Either may be None, for weights of 1."""
    if weights is None and earlier is None:
        return True
    new, old = np.broadcast_arrays(*(1.0 if each is None else each for each in (weights, earlier)))
    return norm(new - old) <= _SAME_WEIGHTS * norm(old)


def is_periodic(system: System) -> bool:
    """Whether the objective has a `PeriodicForm`: A convolves real data, and L is a convolution."""
    if not (system.model.operator.structure.convolution and _is_real(system)):
        return False
    return system.penalty.periodic_symbol([np.zeros(1)]) is not None


def _periodic_form(system: System, unit: float, dtype: Any) -> PeriodicForm | None:
    model = system.model
    convolution = model.operator.structure.convolution
    if not (convolution and is_periodic(system)):
        return None
    *others, last = convolution.grid
    cycles = np.ix_(*map(scipy.fft.fftfreq, others), scipy.fft.rfftfreq(last))
    penalty_symbol = system.penalty.periodic_symbol([2 * np.pi * each for each in cycles])
    # The largest weight goes into the transfer function, so that the gains are at most 1.
    transfer = convolution.transfer() * (model.weight_norm / unit)
    transfer = transfer.astype(np.result_type(dtype, np.complex64))
    return PeriodicForm(
        grid=convolution.grid,
        frame=model.operator.dimsd,
        transfer=transfer,
        adjoint_transfer=transfer.conj(),
        power=abs(transfer) ** 2,
        penalty_symbol=np.asarray(penalty_symbol, dtype),
        gains=None if model.weights is None else model.weights / model.weight_norm,
    )


def _measured(A: Products, L: Products, penalty: PenaltyTerm, like: Array) -> Preconditioner:
    seen = measure(A.normal, like)
    penalised = penalty_diagonals(penalty, L.normal, like)
    preconditioner = Preconditioner(seen, penalised, free=free_modes(penalty, A.forward, like))
    if penalty.is_quadratic:
        return preconditioner.across_gaps()
    return preconditioner


def _divided(penalty: PenaltyTerm, unit: float, x_is_complex: bool) -> Products:
    """Return the products of L / ``unit``. For a real x, the adjoint of a complex L is Re L*."""

    def forward(x: Array) -> Array:
        return _finite(penalty.forward(x) / unit, "penalty", "forward")

    def adjoint(v: Array) -> Array:
        x = penalty.adjoint(v)
        if not x_is_complex:
            x = x.real
        return _finite(x / unit, "penalty", "adjoint")

    return Products(forward, adjoint)


def _finite(image: Array, name: str, product: str) -> Array:
    if not math.isfinite(norm(image)):
        raise ValueError(
            f"{name} returned NaN or infinity from its {product} product, for a finite input. "
            f"Check the entries and parameters of {name}."
        )
    return image
