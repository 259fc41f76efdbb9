"""Conjugate gradients for ‖Ax − y‖² + α‖Lx‖², with estimates of its error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..arrays.vectors import Vector
from .bidiagonal import Products, require_finite


class _State(NamedTuple):
    x: Vector
    residual: Vector
    """y − Ax."""
    penalised: Vector
    """Lx."""
    direction: Vector
    gradient_norm: float
    value: float
    slope: float
    lengths: tuple[float, ...] = ()
    ratios: tuple[float, ...] = ()
    gains: tuple[float, ...] = ()
    """What each step took off the objective."""


class ConjugateGradients:
    """The iteration from ``x``, or from zero. A step takes effect in one assignment."""

    def __init__(
        self, A: Products, L: Products, alpha: float, y: Vector, x: Vector | None = None
    ) -> None:
        self._A, self._L, self.alpha = A, L, alpha
        residual = y if x is None else y - A.forward(x)
        if x is None:
            gradient = np.array(A.adjoint(y))
            x = np.zeros_like(gradient)
            penalised = np.array(L.forward(x))
        else:
            penalised = np.array(L.forward(x))
            gradient = self._gradient(residual, penalised)
        value = A.range.norm(residual) ** 2 + alpha * L.range.norm(penalised) ** 2
        norm = A.domain.norm(gradient)
        self._state = _State(x, residual, penalised, gradient, norm, value, norm**2)

    @property
    def x(self) -> Vector:
        return self._state.x

    @property
    def residual(self) -> Vector:
        return self._state.residual

    @property
    def value(self) -> float:
        """The objective."""
        return self._state.value

    @property
    def steps(self) -> int:
        return len(self._state.lengths)

    @property
    def ended(self) -> bool:
        """Whether a step has gained nothing that the working precision can show."""
        state = self._state
        return state.slope <= 0 or (
            bool(state.gains) and state.gains[-1] <= self._A.eps**2 * state.gains[0]
        )

    @property
    def excess(self) -> float:
        """Estimate the objective's height above its minimum by its recent fall.

        That is too small if the iteration stalls for longer than two fifths of its steps.
        """
        if self.ended:
            return 0.0
        return (
            sum(self._state.gains[-max(8, 2 * self.steps // 5) :]) if self.steps > 8 else math.inf
        )

    def error(self) -> float:
        """Estimate ‖x − x_α‖ from `excess` and the least eigenvalue that the steps have met."""
        if not self.steps or self.excess == math.inf:
            return self.excess
        lengths, ratios = np.array(self._state.lengths), np.array(self._state.ratios)
        diagonal = 1 / lengths + np.append(0, ratios / lengths)[:-1]
        (least,) = scipy.linalg.eigvalsh_tridiagonal(
            diagonal, (np.sqrt(ratios) / lengths)[:-1], select="i", select_range=(0, 0)
        )
        rounding = diagonal.max() * (self._A.eps * self._A.domain.norm(self.x)) ** 2
        return math.sqrt((self.excess + rounding) / least) if least > 0 else math.inf

    def step(self) -> None:
        A, L, old = self._A, self._L, self._state
        if old.slope <= 0:
            return
        image = np.array(A.forward(old.direction))
        change = L.forward(old.direction)
        curvature = A.range.norm(image) ** 2 + self.alpha * L.range.norm(change) ** 2
        # In exact arithmetic the slope is ‖gradient‖². As computed, it keeps each step a descent.
        length = old.slope / require_finite(curvature, "forward", self.steps + 1)
        residual, misfit, _ = A.range.update(image, -length, image, 1, old.residual)
        penalised, size, _ = L.range.update(None, length, change, 1, old.penalised)
        gradient = self._gradient(residual, penalised)
        norm = require_finite(A.domain.norm(gradient), "adjoint", self.steps + 1)
        ratio = (norm / old.gradient_norm) ** 2
        direction, _, slope = A.domain.update(None, ratio, old.direction, 1, gradient)
        self._state = _State(
            A.domain.update(None, length, old.direction, 1, old.x).vector,
            residual,
            penalised,
            direction,
            norm,
            misfit**2 + self.alpha * size**2,
            slope,
            (*old.lengths, length),
            (*old.ratios, ratio),
            (*old.gains, length * old.slope),
        )

    def _gradient(self, residual: Vector, penalised: Vector) -> Vector:
        pull = -self.alpha * self._L.adjoint(penalised)
        return pull + self._A.adjoint(residual)
