"""The record that every test problem comes in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
from numpy.typing import NDArray

from ..checks import number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """A test problem with a known answer.

    Attributes
    ----------
    A : pylops.LinearOperator
        The slightly wrong operator, which is the one to solve with.
    y : numpy.ndarray
        ``A_true @ x_true`` plus white noise, shaped like ``A.dimsd``.
    eta : float
        ‖A − A_true‖, to the accuracy of `estimate_eta`.
    delta : float
        The norm of the noise.
    A_true : pylops.LinearOperator
        The operator that made the data.
    x_true : numpy.ndarray
        The solution, shaped like ``A.dims``.
    """

    A: pylops.LinearOperator
    y: NDArray[Any]
    eta: float
    delta: float
    A_true: pylops.LinearOperator
    x_true: NDArray[Any]

    def error(self, x: Any) -> float:
        """Return ‖x − x_true‖ / ‖x_true‖."""
        difference = np.reshape(x, self.x_true.shape) - self.x_true
        return float(np.linalg.norm(difference) / np.linalg.norm(self.x_true))

    def __repr__(self) -> str:
        return (
            f"Problem(x of shape {self.x_true.shape}, y of shape {self.y.shape}, "
            f"eta={self.eta:.3g}, delta={self.delta:.3g})"
        )


def measured(
    A: Any, A_true: Any, x: NDArray[Any], eta: float, noise: float, rng: np.random.Generator
) -> Problem:
    """Make the data, with noise of norm ``noise`` times theirs."""
    clean = A_true.matvec(x.ravel()).reshape(A_true.dimsd)
    delta = number("noise", noise, zero=True) * float(np.linalg.norm(clean))
    error = rng.standard_normal(clean.shape)
    y = (clean + delta / np.linalg.norm(error) * error).astype(x.dtype)
    return Problem(A=A, y=y, eta=eta, delta=delta, A_true=A_true, x_true=x)
