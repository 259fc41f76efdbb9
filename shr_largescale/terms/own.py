"""A user's own penalty: the class to subclass, and the term that the solvers make of it."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass, replace

import numpy as np

from .base import LEAST_SIZE, Array, PenaltyTerm

# The slope of f along v is a central difference over this share of v.
_DIFFERENCE = 0.05


class Penalty(abc.ABC):
    """The base class for a penalty of your own, f(Lx).

    Define the convex function f by `value` and `prox`. Define the linear map L by `forward` and
    `adjoint`, unless it is the identity. f must be finite, and least at zero. It need not be smooth
    or homogeneous.

    The methods get NumPy arrays in your own units, for one right-hand side at a time. Before the
    solve, `adjoint` is tested against `forward`, and `prox` against `value`.

    Examples
    --------
    The elastic net, ‖x‖₁ + ‖x‖²/2:

    >>> import numpy as np, shr_largescale as shr
    >>> class ElasticNet(shr.penalties.Penalty):
    ...     def value(self, v):
    ...         return np.sum(abs(v) + v**2 / 2)
    ...
    ...     def prox(self, v, step):
    ...         return np.sign(v) * np.maximum(abs(v) - step, 0) / (1 + step)
    >>> y, rule = np.array([7.0, 3.0, 0.5]), shr.rules.Fixed(2)
    >>> abs(shr.solve(np.eye(3), y, penalty=ElasticNet(), rule=rule).x).round(1)
    array([3., 1., 0.])
    """

    def forward(self, x: Array) -> Array:
        """Return v = Lx, as an array of any shape. x has the shape ``A.dims``."""
        return x

    def adjoint(self, v: Array) -> Array:
        """Return L*v, with as many entries as x."""
        return v

    @abc.abstractmethod
    def value(self, v: Array) -> float:
        """Return f(v)."""

    @abc.abstractmethod
    def prox(self, v: Array, step: float) -> Array:
        """Return the u that minimises step·f(u) + ½‖u − v‖², shaped like v."""


@dataclass(frozen=True, eq=False)
class OwnPenalty(PenaltyTerm):
    """g(v) = Σ (f(unit·v) − f(0)) / factor over the columns, for the f of the user's ``penalty``.

    f need not be homogeneous, so it is always called in the user's units. It is always given a
    copy, and what it returns is copied too. ``shape`` is that of x, (columns, *dims).
    """

    penalty: Penalty
    shape: tuple[int, ...]
    unit: float = 1.0
    factor: float = 1.0
    offset: float = 0.0
    """The sum of f(0) over the columns."""

    def forward(self, x: Array) -> Array:
        images = np.array([np.atleast_1d(self.penalty.forward(column.copy())) for column in x])
        return _in_precision_of(x, images)

    def adjoint(self, v: Array) -> Array:
        images = np.array([self.penalty.adjoint(column.copy()) for column in v])
        if images.size != math.prod(self.shape):
            raise ValueError(
                f"{self._name}.adjoint returned the shape {images.shape[1:]}, but x has the shape "
                f"{self.shape[1:]}."
            )
        return _in_precision_of(v, images).reshape(self.shape)

    def value(self, v: Array) -> float:
        values = [self.penalty.value(self._in_users_units(column)) for column in v]
        if np.ndim(values) != 1 or np.iscomplexobj(values) or not np.isfinite(values).all():
            raise ValueError(
                f"{self._name}.value must return one finite real number. To constrain x, use "
                "bounds."
            )
        return max(math.fsum(values) - self.offset, 0.0) / self.factor

    def prox(self, v: Array, step: float) -> Array:
        """With w = unit·u, this is the proximal step of f with the step ``step·unit²/factor``."""
        own_step = step * self.unit**2 / self.factor
        moved = np.array([self.penalty.prox(self._in_users_units(part), own_step) for part in v])
        if moved.shape != v.shape or not np.isfinite(moved).all():
            raise ValueError(
                f"{self._name}.prox must return finite numbers in the shape of its argument, "
                f"{v.shape[1:]}. Look for a division by an entry that is zero."
            )
        return _in_precision_of(v, moved / self.unit)

    def in_unit(self, unit: float, sample: Array | None) -> tuple[OwnPenalty, float]:
        assert sample is not None
        scaled = replace(self, unit=unit)
        scaled = replace(scaled, offset=scaled.value(np.zeros_like(sample)))
        factor = scaled.value(sample) / sample.size or 1.0
        scaled = replace(scaled, factor=factor)
        scaled.check_prox(sample)
        return scaled, factor / unit

    def quadratic_model(self, v: Array) -> tuple[float, float]:
        """Treat f near v as homogeneous, with the power p = v·∇f(v) / f(v)."""
        sizes = np.abs(v)
        if not sizes.max() > LEAST_SIZE:
            return 0.0, 1 / LEAST_SIZE
        above = self.value((1 + _DIFFERENCE) * v)
        below = self.value((1 - _DIFFERENCE) * v)
        slope = (above - below) / (2 * _DIFFERENCE)
        if not slope > 0:
            return 0.0, LEAST_SIZE
        power = min(max(2 * slope / (above + below), 1), 2)
        typical = float(np.mean(sizes**power)) ** (1 / power)
        return slope, slope / (2 * v.size * typical**2)

    def check_prox(self, sample: Array) -> None:
        """Refuse a proximal step that another length of step would beat, as after a lost factor."""
        step = 0.25

        def objective(tried_step: float) -> float:
            u = self.prox(sample, tried_step)
            return step * self.value(u) + float(np.sum(np.abs(u - sample) ** 2)) / 2

        if min(objective(step / 1.2), objective(step * 1.2)) < (1 - 1e-4) * objective(step):
            raise ValueError(
                f"{self._name}.prox does not fit {self._name}.value. It must return the u that "
                "minimises step·value(u) + ½‖u − v‖²; look for a lost factor."
            )

    @property
    def _name(self) -> str:
        return type(self.penalty).__name__

    def _in_users_units(self, v: Array) -> Array:
        """Use double precision, in which the user's squares and sums cannot overflow."""
        return self.unit * v.astype(np.result_type(v, np.float64))


def _in_precision_of(like: Array, values: Array) -> Array:
    """Return the values in the precision of ``like``, and complex if either of them is."""
    dtype = like.dtype
    if np.iscomplexobj(values):
        dtype = np.result_type(dtype, np.complex64)
    return values.astype(dtype, copy=False)
