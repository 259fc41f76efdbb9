"""Every α from one run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..rules import Fixed, Rule
from ..rules.forms import Forms, Psi, check_psi
from ..rules.interval import Interval
from ..rules.names import as_rule
from ..stored import Stored
from .record import Record


class Path(Stored):
    """The Tikhonov solutions for all α, as ``result.path``.

    The first three methods cost no product with A. Each takes a number or an array and returns
    ``(lower, upper)``. The bounds are tight near the chosen α and above it, and open up below it.
    With weights, a prior or ``x0`` they refer to the weighted residual and to ‖z‖.

    The path keeps the operator and the basis alive. To free them, keep ``result.x`` and drop the
    result.
    """

    def __init__(self, record: Record, solve: Callable[[Rule], Any] | None = None) -> None:
        # These two are for the plots and the stored form, and are not public names.
        self.record = record
        self.crop: Callable[[Any], Any] = lambda x: x
        self._solve = solve

    def psi(self, alpha: ArrayLike, psi: Psi = "qo") -> tuple[Any, Any]:
        """Bound the functional ``"hd"``, ``"hr"`` or ``"qo"``."""
        check_psi(psi)
        return self._bounds(alpha, lambda at: at.psi(psi))

    def solution_norm(self, alpha: ArrayLike) -> tuple[Any, Any]:
        """Bound ‖x_α‖."""
        return self._bounds(alpha, lambda at: at.solution_norm)

    def residual_norm(self, alpha: ArrayLike) -> tuple[Any, Any]:
        """Bound ‖A x_α − y‖."""
        return self._bounds(alpha, lambda at: at.residual_norm)

    def solution(self, alpha: float) -> Any:
        """Return x_α to the run's ``rtol``, taking more steps if this α needs them."""
        return self.apply(Fixed(alpha)).x

    def apply(self, rule: str | Rule) -> Any:
        """Return the `Result` of another rule, with the same η and options.

        The run goes on only if this rule needs more steps than have been taken, so comparing many
        rules costs about as much as the dearest of them.
        """
        if self._solve is None:
            raise ValueError(
                "This result was pickled or deep-copied, which leaves out the operator and the "
                "basis. Its bounds still work; for another solution or rule, call solve again."
            )
        return self._solve(as_rule(rule))

    def _bounds(self, alpha: ArrayLike, quantity: Callable[[Forms], Interval]) -> tuple[Any, Any]:
        points = np.asarray(alpha)
        if points.dtype.kind not in "iuf" or not ((points > 0) & (points < np.inf)).all():
            raise ValueError(f"alpha={alpha!r} is out of range; pass finite numbers above 0.")
        with np.errstate(all="ignore"):
            bounds = quantity(Forms(self.record.spectrum, points.astype(float).ravel()))
        if not points.ndim:
            return float(bounds.lower[0]), float(bounds.upper[0])
        return bounds.lower.reshape(points.shape), bounds.upper.reshape(points.shape)

    @property
    def can_solve(self) -> bool:
        """:meta private:"""
        return self._solve is not None

    def __repr__(self) -> str:
        return "<Path>" if self._solve else "<Path, bounds only>"
