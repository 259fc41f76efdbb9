"""The quantities that rules are written in, as intervals over a grid of α.

A slope is d log f / d log α. With D = α d/dα, the integrals of `spectrum` obey

    D r_p = p n_{p+1},    D n_p = (p − 1) n_p − p n_{p+1},    r_p − r_{p+1} = n_{p+1},

so slopes need no differencing and have bounds of their own.
"""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np

from ..krylov.spectrum import Floats, Spectrum
from .interval import Interval

Psi = Literal["hd", "hr", "qo"]

# Each r_p and n_p is a positive mixture of (1 + t/α)⁻ᵖ times a power of α. So the second
# derivative of its logarithm in log α lies in [−p/4, p²/4], and that of a ratio of two of them
# within ±(5² + 5)/4. A function strays from its chord by at most that times (cell width)² / 8.
_CURVATURE = 7.5


def check_psi(psi: object) -> None:
    if not (isinstance(psi, str) and psi in ("hd", "hr", "qo")):
        raise ValueError(f"psi={psi!r} is not a functional; use 'hd', 'hr' or 'qo'.")


class Forms:
    """Bounds at each of the points ``alpha``.

    With ``cells``, the points ascend, and every array goes on with bounds that hold all the way
    from each point to the next. ``tight`` says at which points everything read so far is as tight
    as rounding allows.
    """

    def __init__(self, spectrum: Spectrum, alpha: Floats, *, cells: bool = False) -> None:
        self.points = alpha
        self._spectrum, self._cells = spectrum, cells
        self._moments, self.tight = spectrum.moments(alpha)

    @property
    def root_alpha(self) -> Interval:
        return self._spread(np.sqrt(self.points), np.sqrt(self.points))

    @cached_property
    def residual_norm(self) -> Interval:
        return self._spread(*self._spectrum.data_norm * np.sqrt(self._r(2)))

    @cached_property
    def residual_slope(self) -> Interval:
        return self._fraction(self._n(3), self._r(2))

    @cached_property
    def solution_norm(self) -> Interval:
        return self._over_root_alpha(self._n(2))

    @cached_property
    def solution_slope(self) -> Interval:
        return -self._fraction(self._n(3), self._n(2))

    @property
    def solution_bend(self) -> Interval:
        """The slope of |solution_slope|."""
        return 1 - 3 * self._fraction(self._n(4), self._n(3)) - 2 * self.solution_slope

    @property
    def penalty_ratio(self) -> Interval:
        """α‖x‖² / ‖Ax − y‖²."""
        return self._spread(*self._n(2) / self._r(2)[::-1])

    def psi(self, psi: Psi) -> Interval:
        return self._over_root_alpha({"hd": self._r(2), "hr": self._r(3), "qo": self._n(4)}[psi])

    def psi_slope(self, psi: Psi) -> Interval:
        if psi == "hd":
            return self.residual_slope - 0.5
        if psi == "hr":
            return 1.5 * self._fraction(self._n(4), self._r(3)) - 0.5
        return 1 - 2 * self._fraction(self._n(5), self._n(4))

    def trace(self) -> tuple[Interval, Interval]:
        """Return the mean eigenvalue of α(AA* + α)⁻¹, and its slope."""
        moments, tight = self._spectrum.traces(self.points)
        self.tight &= tight
        return self._spread(*moments[:, 0, 0]), self._fraction(moments[:, 1, 1], moments[:, 0, 0])

    def _r(self, p: int) -> Floats:
        return self._moments[:, p - 1, 0]

    def _n(self, p: int) -> Floats:
        return self._moments[:, p - 1, 1]

    def _over_root_alpha(self, square: Floats) -> Interval:
        return self._spread(*np.sqrt(square) / np.sqrt(self.points) * self._spectrum.data_norm)

    def _fraction(self, part: Floats, whole: Floats) -> Interval:
        return self._spread(np.fmax(part[0] / whole[1], 0), np.fmin(part[1] / whole[0], 1))

    def _spread(self, lower: Floats, upper: Floats) -> Interval:
        at_points = Interval(lower, upper)
        if not self._cells:
            return at_points
        hull = at_points.neighbours()
        return Interval(
            np.concatenate([lower, hull.lower / self._sag]),
            np.concatenate([upper, hull.upper * self._sag]),
        )

    @cached_property
    def _sag(self) -> Floats:
        return np.exp(_CURVATURE / 8 * np.log(self.points[1:] / self.points[:-1]) ** 2)
