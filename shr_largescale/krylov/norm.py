"""The spectral norm from a random start."""

from __future__ import annotations

import math

from ..arrays.vectors import Vector
from .bidiagonal import Bidiagonalisation, Products

_RISK = 0.01


def steps_for_norm(rows: int, rtol: float = 0.02) -> float:
    """Return the steps after which a run from a Gaussian vector has the norm to ``rtol``.

    After k Lanczos steps from a Gaussian vector of length n, the chance that the top eigenvalue is
    short by more than a share ε is at most 1.648 √n exp(−√ε (2k − 1)), whatever the spectrum
    (Kuczyński and Woźniakowski, 1992). Waiting for the estimate to stall promises nothing.
    """
    share = 1 - (1 - rtol) ** 2
    return (math.log(1.648 * math.sqrt(2 * rows) / _RISK) / math.sqrt(share) + 1) / 2


def estimate_norm(
    products: Products, start: Vector, rows: int, rtol: float = 0.02, *, dot_test: bool = True
) -> float:
    """Return a lower bound on the norm that is within ``rtol`` of it with probability 99%."""
    process = Bidiagonalisation(products, start, dot_test=dot_test)
    process.advance_to(steps_for_norm(rows, rtol))
    return process.quadrature.norm()
