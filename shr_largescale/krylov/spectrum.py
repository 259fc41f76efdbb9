"""What a rule may know of a problem: bounds on a few integrals over the spectrum.

With μ the spectral measure of AA* seen from y/‖y‖, and q = α/(t + α), they are

    r_p = ∫ qᵖ dμ(t),    n_p = ∫ qᵖ (t/α) dμ(t),    p = 1 … 5.

Both are free of units. The Krylov path bounds them by quadrature and the dense path sums them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
POWERS = 5


class Measure(Protocol):
    def moments(self, alpha: Floats) -> Floats:
        """Return bounds on r_p and n_p, with the axes (lower or upper, p − 1, r or n, α)."""
        ...


@dataclass(frozen=True)
class ExactMeasure:
    """Point masses at the squares of ``values``, and the mass ``rest`` at 0."""

    values: Floats
    mass: Floats
    rest: float

    def moments(self, alpha: Floats) -> Floats:
        out = np.empty((POWERS, 2, alpha.size))
        batch = max(1, 2**16 // max(1, self.values.size))
        with np.errstate(all="ignore"):
            for start in range(0, alpha.size, batch):
                part = slice(start, start + batch)
                ratio = (self.values / np.sqrt(alpha[part, None])) ** 2
                q = 1 / (1 + ratio)
                terms = np.stack([q, q * ratio])
                for p in range(POWERS):
                    out[p, :, part] = terms @ self.mass
                    terms *= q
        out[:, 0] += self.rest
        return np.stack([out, out])


@dataclass(frozen=True)
class Rounding:
    """A model of rounding: A is off by ``operator`` in norm, and y by ``data`` times ‖y‖.

    ``overlap`` is how far a rounding error may line up with a given vector. It is 1 at worst, and
    about 1/√n in n dimensions.
    """

    operator: float
    data: float
    overlap: float

    def shift(self, alpha: Any, r2: Any, n2: Any) -> Any:
        """To first order, the change in the residual and in √α x_α, over ‖y‖."""
        return self.operator / np.sqrt(alpha) * (np.sqrt(r2) + np.sqrt(n2)) + self.data


@dataclass(frozen=True)
class Spectrum:
    """The measure of y, and those of the probes whose mean gives traces."""

    measure: Measure
    data_norm: float
    rounding: Rounding
    probes: tuple[Measure, ...] = ()

    def moments(self, alpha: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the bounds padded for rounding, and where more steps could not tighten them."""
        return self._padded(self.measure.moments(alpha), alpha)

    def traces(self, alpha: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """As `moments`, for a y spread evenly over all directions."""
        return self._padded(np.mean([p.moments(alpha) for p in self.probes], axis=0), alpha)

    def solution_rounding(self, alpha: float) -> float:
        """Return how far rounding may move x_α, over ‖y‖."""
        lower, upper = self.measure.moments(np.array([alpha]))[..., 0]
        with np.errstate(all="ignore"):
            return float(self.rounding.shift(alpha, upper[1, 0], lower[1, 1]) / np.sqrt(alpha))

    def _padded(self, bounds: Floats, alpha: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        lower, upper = bounds
        with np.errstate(all="ignore"):
            shift = self.rounding.shift(alpha, upper[1, 0], lower[1, 1])
            pad = shift * (shift + 2 * self.rounding.overlap * np.sqrt(bounds))
            pad += 4 * self.rounding.data * bounds
            tight = (upper - lower <= pad[0] / 4).all(axis=(0, 1))
            # fmax and fmin turn the NaN of an absurd α into the trivial bounds.
            np.fmax(lower - pad[0], 0, pad[0])
            np.fmin(upper + pad[1], np.inf, pad[1])
        return pad, tight
