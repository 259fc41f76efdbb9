"""The last stretch to x_α when the basis did not fit in memory.

This is damped least squares from the best stored approximation, in the conjugate-gradient form of
LSQR. It starts from a true residual, so the operator need not repeat its products bit for bit.
Its error bound is that of `projected`, with 1/σ carried by the Gauss–Radau recurrence.
"""

from __future__ import annotations

import math

from .bidiagonal import Products, require_finite
from .vectors import Vector


class Finish:
    """Minimise ‖(A / unit) x − y‖² + α‖x‖² for y = ``data`` / ‖data‖, taking over ``x``."""

    def __init__(
        self, products: Products, data: Vector, unit: float, alpha: float, x: Vector, clock: int
    ) -> None:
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
        if not self.intact:
            return self._products.domain.divided(x, 1.0), error
        return self._products.domain.combination([x, self._p], [1, self._radau / 2]), self.error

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
        self._p, self._p_norm, _ = products.domain.update(self._p, ratio, self._p, 1, self._s)
        gap = max(self._radau - length, products.eps * self._radau)
        self._radau, self._s_norm = gap / (alpha * gap + ratio), s_norm
        self._best, self._spare = (new, s_norm * math.sqrt(self._radau / alpha)), x
        self.steps += 1
        self.intact = True

    def _gradient(self, out: Vector | None, x: Vector) -> tuple[Vector, float]:
        image = self._products.adjoint(self._r)
        vector, norm, _ = self._products.domain.update(out, 1 / self._unit, image, -self._alpha, x)
        return vector, require_finite(norm, "adjoint", self._clock)
