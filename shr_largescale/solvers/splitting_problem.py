"""From the user's system to an objective in units near 1, and back."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..inputs.linear import LinearMap
from ..inputs.system import System
from ..krylov.bidiagonal import Bidiagonalisation
from ..penalties import differences
from ..penalties.box import Box
from .descent import Objective, Term, norm
from .response import Array, Response, measure


class ScaledProblem:
    """The unknown of ``objective`` is (x − x0) / ``x_unit``, with shape (columns, *dims).

    Attributes
    ----------
    norm
        An estimate of ‖WA‖ from below.
    y_unit, x_unit, alpha_unit
        The user's value is the unit times that of ``objective``.
    zero
        The unknown at x = x0.
    """

    def __init__(self, system: System, process: Bidiagonalisation) -> None:
        model, self._system = system.model, system
        dtype = np.result_type(process.basis[0].vector, 0.0 if system.x0 is None else system.x0)
        self.zero = np.broadcast_to(np.zeros((), dtype), model.x_shape)
        self._x0 = 0.0 if system.x0 is None else system.x0.reshape(model.x_shape)
        self._bounds = box = None
        if system.bounds and any(bound is not None for bound in system.bounds):
            self._bounds = Box(*system.bounds).mapped(self._shaped)
            box = self._bounds.mapped(lambda bound: bound - self._x0)

        unit = process.scale or 1.0
        # Bounds that keep x from x0 set its size if the data do not.
        forced = model.domain.norm(box.project(self.zero).reshape(-1)) if box else 0.0
        self.y_unit = max(system.data_norm, unit * forced) / math.sqrt(max(model.rows, 1)) or 1.0
        self.x_unit = self.y_unit / unit
        if box:
            with np.errstate(over="ignore"):
                box = box.mapped(lambda bound: bound / self.x_unit)
        y = system.data * (system.data_norm / self.y_unit / (norm(system.data) or 1.0))
        A = self._term("A", model.forward, model.adjoint, unit, process.gain)
        L, L_unit = self._penalty(system.penalty)
        self.alpha_unit = unit * self.y_unit if system.penalty == "tv" else (unit / L_unit) ** 2
        self.norm = max(process.scale, unit * math.sqrt(A.response.spectrum.max()))
        self.objective = Objective(A, y, L, box)

    def size(self, x: Array) -> float:
        """Return the norm of the user's x, in the units of the unknown."""
        # A solution of zero has no size of its own to measure an error by.
        return max(norm(x + self._x0 / self.x_unit), 1e-3 * norm(self.objective.y), 1e-30)

    def solution(self, x: Array) -> Any:
        """Return the user's x, which obeys the bounds exactly."""
        with np.errstate(over="ignore"):
            x = x * self.x_unit + self._x0
        if not np.isfinite(x).all():
            raise OverflowError(f"x is too large for {x.dtype}; give A or y in other units.")
        return self._system.present((self._bounds.project(x) if self._bounds else x).reshape(-1))

    def _shaped(self, bound: Any) -> Array:
        array = np.asarray(bound, self.zero.dtype)
        return array.reshape(self.zero.shape) if array.ndim else array

    def _penalty(self, penalty: str | LinearMap | None) -> tuple[Term, float]:
        """Return L in units near 1, and its unit."""
        if penalty is None:
            return Term(np.copy, np.copy, Response(1.0, 1.0)), 1.0
        if isinstance(penalty, LinearMap):
            noise = np.random.default_rng(0).normal(size=self.zero.size).astype(self.zero.dtype)
            unit = penalty.range.norm(penalty.forward(noise)) / norm(noise) or 1.0
            return self._term("penalty", penalty.forward, penalty.adjoint, unit), unit
        dims = self.zero.shape[1:]
        spectrum = differences.laplacian_eigenvalues(dims).astype(self.zero.real.dtype)

        def gradient(x: Array) -> Array:
            return differences.gradient(x, len(dims))

        def laplacian(x: Array) -> Array:
            return differences.laplacian(x, len(dims))

        products: tuple[Any, Any] = gradient, differences.gradient_adjoint
        if penalty == "laplacian":
            products, spectrum = (laplacian, laplacian), spectrum**2
        return Term(*products, Response(spectrum, float(spectrum.mean()) or 1.0)), 1.0

    def _term(
        self,
        name: str,
        forward: Callable[[Array], Array],
        adjoint: Callable[[Array], Array],
        unit: float,
        gain: float = 1.0,
    ) -> Term:
        shape = self.zero.shape

        def scaled_forward(x: Array) -> Array:
            return _finite(forward(x.reshape(-1)) / unit, name, "forward")

        def scaled_adjoint(y: Array) -> Array:
            return _finite(adjoint(y) / (unit / gain), name, "adjoint").reshape(shape)

        response = measure(lambda x: scaled_adjoint(scaled_forward(x)), self.zero)
        return Term(scaled_forward, scaled_adjoint, response)


def _finite(image: Array, name: str, product: str) -> Array:
    if not math.isfinite(norm(image)):
        raise ValueError(
            f"{name} returned NaN or infinity from its {product} product, for a finite input. "
            f"Check the entries and parameters of {name}."
        )
    return image
