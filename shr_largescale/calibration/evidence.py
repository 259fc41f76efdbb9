"""The gradient of the evidence for an operator's parameters θ (MacKay, 1992).

The residual alone prefers less blur. Minus twice the log of the evidence adds a determinant to it:

    (‖Ax − y‖² + α·penalty(x)) / v + log det(A*A + βL*L),

where x is the minimiser, and β‖Lx‖² stands for the penalty near x. With A′ = ∂A/∂θ, half its
gradient is  (Ax − y)·A′x / v + z·A′s.  Here z holds random signs, and s = (A*A + βL*L)⁻¹A*z
(Hutchinson, 1989). v is set so that a mere factor on A, which no data can decide, has no gradient.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..inputs.system import Hints
from ..solvers.proximal.objective import dot, norm
from ..terms.base import Array
from .family import Family
from .minimisers import Product, minimiser_for

# Vectors z are added until they have this many entries between them.
_PROBED_DATA = 2000
_MOST_PROBES = 4
_DIFFERENCE = 0.03  # the step of the differences for A′, in units


class Gradient(NamedTuple):
    """``total`` is half the gradient times v, in the `units` of the parameters.

    Far from the answer v is large, and the gradient itself would level off.
    """

    total: Array
    determinant: Array
    """The size of z·A′s."""
    variance: float
    """v."""
    modes: float
    """The number of modes that the data decide."""
    noise: float
    """The variance of the noise, from the residual."""


class Evidence:
    """The evidence for a family of operators, under the penalty and the bounds in ``options``.

    Attributes
    ----------
    units
        The change of each parameter that would alter the finest detail which the data decide by
        its own size. It is infinite for a parameter that has no effect.
    minimiser
        What solves for x.
    probes
        The number of vectors z.
    """

    def __init__(self, family: Family, y: Any, hints: Hints, options: dict[str, Any]) -> None:
        self._family = family
        self._point = family.start
        self.minimiser = minimiser_for(family.first, y, hints, options)

        x, residual, *_ = self.minimiser.minimum
        self.probes = min(math.ceil(_PROBED_DATA / residual.size), _MOST_PROBES)
        signs = np.random.default_rng(0).integers(2, size=(self.probes, residual.size)) * 2 - 1
        self._signs = signs.astype(residual.dtype)
        self._solutions = [np.zeros_like(x) for _ in signs]
        self._solve_probes()
        self.units = np.array([self._unit(index) for index in range(len(family.names))])

    def gradient(self, point: Array, A: Any, *, is_nearby: bool = False) -> Gradient:
        """Go on to the operator A, which is that at ``point``."""
        self._point = point
        self.minimiser.move_to(A, is_nearby=is_nearby)
        self._solve_probes()
        x, residual, forward, penalty = self.minimiser.minimum
        fitted = forward(x)
        images = [forward(s) for s in self._solutions]
        modes = max(self._mean_along_signs(images), 1e-3)
        variance = max(penalty, 1e-30) / modes

        self._slopes = []
        totals = []
        determinants = []
        for index, unit in enumerate(self.units):
            difference = self._difference(index, _DIFFERENCE * unit)
            slope = difference(x) / _DIFFERENCE
            changes = [difference(s) / _DIFFERENCE for s in self._solutions]
            determinant = self._mean_along_signs(changes)
            totals.append(dot(residual, slope) + variance * determinant)

            # The part of A′ that is a mere factor on A tells nothing, and risks nothing.
            gain = determinant / modes
            self._slopes.append(slope - gain * fitted)
            rest = math.sqrt(modes) * norm(changes[0] - gain * images[0])
            determinants.append(min(abs(determinant), rest))
        noise = dot(residual, residual) / max(int(np.count_nonzero(residual)) - modes, 1)
        return Gradient(np.array(totals), np.array(determinants), variance, modes, noise)

    def gauss_newton(self) -> Array:
        """Return the Gauss–Newton approximation to the derivative of the last `Gradient.total`.

        It counts only the part of each A′x that a change of x cannot make up for.
        """
        zero = np.zeros_like(self._solutions[0])
        unexplained = [-self.minimiser.solved(slope, zero)[1] for slope in self._slopes]
        hessian = np.array([[dot(a, b) for a in self._slopes] for b in unexplained])
        return (hessian + hessian.T) / 2

    def _mean_along_signs(self, images: list[Array]) -> float:
        """Return the mean of z·image over the probes, which estimates a trace."""
        return float(np.mean([dot(z, image) for z, image in zip(self._signs, images, strict=True)]))

    def _solve_probes(self) -> None:
        pairs = zip(self._signs, self._solutions, strict=True)
        self._solutions = [self.minimiser.solved(z, start)[0] for z, start in pairs]

    def _difference(self, index: int, step: float) -> Product:
        """Return the product with A′·step, from a central difference where that is allowed."""
        products = []
        span = 0
        for sign in (1, -1):
            there = self._point.copy()
            there[index] += sign * step
            A = self._family(there) if math.isfinite(step) else None
            if A is None:
                products.append(self.minimiser.minimum.forward)
            else:
                products.append(self.minimiser.product_with(A))
                span += 1
        ahead, behind = products
        return lambda x: (ahead(x) - behind(x)) / (span or 1)

    def _unit(self, index: int) -> float:
        """Find a step that changes As by about `_DIFFERENCE`, and scale it up to a change of 1."""
        s = self._solutions[0]
        size = norm(self.minimiser.minimum.forward(s)) or 1.0
        step = 0.01 * (abs(self._point[index]) or 1.0)
        for factor in (0.01, 1e4, 100, 100, 100, 100):  # tried in turn while nothing changes
            change = norm(self._difference(index, step)(s)) / size
            if _DIFFERENCE / 4 < change < 4 * _DIFFERENCE:
                return step / change
            step *= min(_DIFFERENCE / change, 30) if change > 1e-5 else factor
        return math.inf
