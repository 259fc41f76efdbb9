"""The misfit for Gaussian noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import Array, Misfit, Term


class SquaredNorm(Term):
    """f(v) = ‖v‖², which serves both as a misfit and as a penalty."""

    is_quadratic = True

    def value(self, v: Array) -> float:
        return float(np.vdot(v, v).real)

    def prox(self, v: Array, step: Any) -> Array:
        return v / (1 + 2 * step)


class LeastSquares(SquaredNorm, Misfit):
    """‖Ax − y‖²."""
