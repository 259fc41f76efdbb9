"""The last stretch to x_α when the basis did not fit in memory.

This is damped least squares from the best stored approximation, in the conjugate-gradient form of
LSQR. It starts from a true residual, so the operator need not repeat its products bit for bit.
Its error bound is that of `projected`, with 1/σ carried by the Gauss–Radau recurrence.
"""

from __future__ import annotations

import math

from ..arrays.vectors import Vector
from .bidiagonal import Bidiagonalisation, Products, require_finite


class Finish:
    """Minimise ‖(A / a_1) x − y‖² + α‖x‖² for y = ``data`` / ‖data‖, taking over ``x``."""

    def __init__(
        self, products: Products, process: Bidiagonalisation, data: Vector, alpha: float, x: Vector
    ) -> None:
        unit, clock, self._gain = process.unit, process.steps, process.gain
        self._products, self._unit, self._alpha, self._clock = products, unit, alpha, clock
        self._r, size, _ = products.range.update(
            None, -1 / unit, products.forward(x), 1 / products.range.norm(data), data
        )
        require_finite(size, "forward", clock)
        self._s, self._s_norm = self._gradient(None, x)
        self._p, self._p_norm = products.domain.divided(self._s, 1.0), self._s_norm
        self._radau = 1 / alpha
        self._spare: Vector | None = None
        self.steps = 0
        self.intact = True
        """False if a step was interrupted. Only `approximation` may then be used."""
        self._best = x, self._s_norm / alpha

    @property
    def error(self) -> float:
        return self._best[1] / 2

    def approximation(self) -> tuple[Vector, float]:
        """Return a new vector near x_α, and a bound on its error."""
        x, error = self._best
        self._spare = None
        if not self.intact:
            return self._products.domain.divided(x, 1.0), error
        return self._products.domain.combination([x, self._p], [1, self._radau / 2]), self.error

    def release(self) -> None:
        """Free all but what `approximation` needs. No step may follow."""
        self._r = self._s = self._spare = None

    def step(self) -> None:
        products, alpha, (x, _) = self._products, self._alpha, self._best
        q = products.forward(self._p)
        q_norm = require_finite(products.range.norm(q), "forward", self._clock + self.steps)
        curvature = (q_norm / self._unit) ** 2 + alpha * self._p_norm**2
        length = self._s_norm**2 / curvature
        self.intact = False
        self._r = products.range.update(self._r, 1, self._r, -length / self._unit, q).vector
        del q
        new = products.domain.update(self._spare, length, self._p, 1, x).vector
        self._s, s_norm = self._gradient(self._s, new)
        ratio = (s_norm / self._s_norm) ** 2
        self._p, self._p_norm, along = products.domain.update(self._p, ratio, self._p, 1, self._s)
        # The gap is positive in exact arithmetic. If it is not, σ ≥ α still holds.
        gap = self._radau - length
        if abs(along - s_norm**2) > 0.2 * s_norm**2:
            # The gradient should be orthogonal to the last direction. With an adjoint that does not
            # match, it drifts, and the iteration diverges unless it starts afresh.
            self._p, self._p_norm, _ = products.domain.update(self._p, 0, self._p, 1, self._s)
            gap = 0
        self._radau = gap / (alpha * gap + ratio) if gap > 0 else 1 / alpha
        self._s_norm = s_norm
        self._best, self._spare = (new, s_norm * math.sqrt(self._radau / alpha)), x
        self.steps += 1
        self.intact = True

    def _gradient(self, out: Vector | None, x: Vector) -> tuple[Vector, float]:
        image = self._products.adjoint(self._r)
        factor = self._gain / self._unit
        vector, norm, _ = self._products.domain.update(out, factor, image, -self._alpha, x)
        return vector, require_finite(norm, "adjoint", self._clock)
