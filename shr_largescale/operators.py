"""The norm of an operator, and the η that a set of plausible operators implies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays.team import Side
from .arrays.vectors import Vector, library_of
from .checks import number
from .inputs.arrays import working_type
from .inputs.linear import Description, LinearMap, single_precision
from .inputs.problem import is_distributed
from .krylov.norm import estimate_norm


def operator_norm(A: Any, *, rtol: float = 0.02, rng: Any = 0) -> float:
    """Estimate the spectral norm ‖A‖ from products with A and its adjoint.

    Parameters
    ----------
    A : operator, sparse matrix or array
        As in `solve`, on one process.
    rtol : float, optional
        The accuracy wanted. The default takes about 30 products of each kind.
    rng : int or numpy.random.Generator, optional
        For the random start. The default gives the same answer every time.

    Returns
    -------
    float
        Never above ‖A‖, rounding aside, and within ``rtol`` of it with probability 99% or more.
    """
    return _norm([Description("A", A)], rtol, np.random.default_rng(rng))


def estimate_eta(A: Any, alternatives: Iterable[Any], *, rtol: float = 0.02, rng: Any = 0) -> float:
    """Estimate η as the largest ‖A − B‖ over operators B that are as plausible as A.

    Parameters
    ----------
    A : operator, sparse matrix or array
        The operator that you will solve with.
    alternatives : iterable of operators
        A built again with its doubtful parameters at the edge of your doubt. A generator keeps
        only one of them in memory at a time. A single operator will also do.
    rtol, rng
        As in `operator_norm`.

    Returns
    -------
    float
        For the ``eta`` argument of `solve`.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> round(shr.estimate_eta(np.eye(3), [0.9 * np.eye(3), 1.2 * np.eye(3)]), 6)
    0.2
    """
    about, rng = Description("A", A), np.random.default_rng(rng)
    if len(getattr(alternatives, "shape", ())) == 2:
        alternatives = [alternatives]
    norms: list[float] = []
    for alternative in alternatives:
        other = Description(f"alternatives[{len(norms)}]", alternative)
        shaped = len(other.dimsd) == len(about.dimsd) and len(other.dims) == len(about.dims)
        mine, theirs = (about.dimsd, about.dims), (other.dimsd, other.dims)
        if other.shape != about.shape or (shaped and mine != theirs):
            raise ValueError(
                f"{other.name} maps {other.dims} to {other.dimsd}, but A maps {about.dims} to "
                f"{about.dimsd}; build each alternative on the same grids."
            )
        norms.append(_norm([about, other], rtol, rng))
        del alternative, other
    if not norms:
        raise ValueError("alternatives is empty; pass at least one operator.")
    return max(norms)


class _Difference:
    def __init__(self, first: LinearMap, second: LinearMap) -> None:
        self._first, self._second = first, second
        self.range, self.domain, self.eps = first.range, first.domain, first.eps

    # The copies are for two operators that write to one output buffer.
    def forward(self, x: Vector) -> Vector:
        return self._first.forward(x).copy() - self._second.forward(x)

    def adjoint(self, y: Vector) -> Vector:
        return self._first.adjoint(y).copy() - self._second.adjoint(y)


def _norm(operators: list[Description], rtol: float, rng: np.random.Generator) -> float:
    """Return the norm of one operator, or of the difference of two."""
    first = operators[0]
    if not number("rtol", rtol) < 1:
        raise ValueError(f"rtol={rtol} is out of range; pass a fraction below 1.")
    if any(is_distributed(about.operator) for about in operators):
        raise TypeError(
            "Norms of pylops-mpi operators are not estimated. Work out eta_rel on a smaller "
            "version of the problem, on one process, and pass that to solve."
        )
    xp = library_of(first.matrix)
    single = single_precision(xp, *(about.dtype for about in operators))
    side = Side(xp)
    maps = [LinearMap(about, side, side, single, None) for about in operators]
    dtype = working_type(single, any(about.wants_complex for about in operators))
    start = side.random(rng, np.empty(first.shape[0], dtype))
    if not all(about.complex_linear for about in operators):
        # A real start would miss half of a complex range, so let the operator show which it has.
        start = side.random(rng, maps[0].forward(maps[0].adjoint(start)))
    if len(maps) == 1:
        return estimate_norm(maps[0], start, first.shape[0], rtol)
    # Two nearly equal operators leave only rounding, which would fail any dot test.
    return estimate_norm(_Difference(*maps), start, first.shape[0], rtol, dot_test=False)
