"""The norm of an operator, and the η that a set of plausible operators implies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays.ranks import Ranks, is_distributed
from .arrays.vectors import Vector
from .checks import number
from .exceptions import AdjointWarning
from .inputs.linear import LinearMap
from .inputs.model import ranks_for
from .inputs.operator import Operator
from .inputs.without_data import prepare_without_data
from .krylov.adjoint import mismatch_message, relative_mismatch, require_zero
from .krylov.bidiagonal import ADJOINT_NOISE, Bidiagonalisation
from .krylov.norm import estimate_norm, steps_for_norm

_DOT_TESTS = 3


def operator_norm(A: Any, *, rtol: float = 0.02, rng: Any = 0) -> float:
    """Estimate the spectral norm ‖A‖ from products with A and its adjoint.

    Parameters
    ----------
    A : operator, sparse matrix or array
        As in `solve`. With a pylops-mpi operator, every rank must make the call.
    rtol : float, optional
        The accuracy wanted. The default takes about 30 products of each kind.
    rng : int or numpy.random.Generator, optional
        For the random start. The default gives the same answer every time.

    Returns
    -------
    float
        Never above ‖A‖, rounding aside, and within ``rtol`` of it with probability 99% or more.

    Warns
    -----
    AdjointWarning
        As in `solve`.
    """
    ranks, rng = ranks_for(A), np.random.default_rng(rng)
    with ranks.failing_together():
        operator, rtol = Operator("A", A), _fraction(rtol)
        (products,), start = prepare_without_data(ranks, [operator], rng)
        steps = steps_for_norm(operator.shape[0], rtol)
        return _tested_run(ranks, products, start, steps, rng).quadrature.norm()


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

    Warns
    -----
    AdjointWarning
        As in `solve`, for A or any alternative. The estimate may then be too small.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> round(shr.estimate_eta(np.eye(3), [0.9 * np.eye(3), 1.2 * np.eye(3)]), 6)
    0.2
    """
    ranks, rng = ranks_for(A), np.random.default_rng(rng)
    with ranks.failing_together():
        operator, rtol = Operator("A", A), _fraction(rtol)
        if len(getattr(alternatives, "shape", ())) == 2:
            alternatives = [alternatives]
        distances: list[float] = []
        gain = None
        for alternative in alternatives:
            other = Operator(f"alternatives[{len(distances)}]", alternative)
            _require_alike(operator, other)
            (first, second), start = prepare_without_data(ranks, [operator, other], rng)
            gain = gain or _tested_run(ranks, first, start, _DOT_TESTS, rng).gain
            run = _tested_run(ranks, second, start, _DOT_TESTS, rng)
            difference = _Difference(first, gain, second, run.gain)
            # Two nearly equal operators leave only rounding, which would fail any dot test.
            distance = estimate_norm(difference, start, operator.shape[0], rtol, dot_test=False)
            # This lower bound needs no adjoint, so it holds even if B has kept that of A.
            v = run.basis[0]
            seen = first.range.norm(difference.forward(v.vector)) / (v.norm or 1.0)
            distances.append(max(distance, seen))
            del alternative, other, second, run, difference
        if not distances:
            raise ValueError("alternatives is empty; pass at least one operator.")
        return max(distances)


def _fraction(rtol: Any) -> float:
    if not number("rtol", rtol) < 1:
        raise ValueError(f"rtol={rtol} is out of range; pass a fraction below 1.")
    return float(rtol)


def _require_alike(A: Operator, B: Operator) -> None:
    if is_distributed(A.source) != is_distributed(B.source):
        raise TypeError(f"Only one of A and {B.name} is a pylops-mpi operator.")
    shaped = len(B.dimsd) == len(A.dimsd) and len(B.dims) == len(A.dims)
    if B.shape != A.shape or (shaped and (A.dimsd, A.dims) != (B.dimsd, B.dims)):
        raise ValueError(
            f"{B.name} maps {B.dims} to {B.dimsd}, but A maps {A.dims} to {A.dimsd}; build each "
            "alternative on the same grids."
        )


def _tested_run(
    ranks: Ranks, products: LinearMap, start: Vector, steps: float, rng: np.random.Generator
) -> Bidiagonalisation:
    """Bidiagonalise, and object to the adjoint as `solve` would."""
    name = products.operator.name
    # The first dot test finds a constant factor on the adjoint, if the start is mostly signal.
    image = products.forward(Bidiagonalisation(products, start).basis[0].vector)
    start = products.range.divided(image, products.range.largest(image) or 1.0)
    process = Bidiagonalisation(products, start, name=name)
    process.advance_to(steps)
    if not process.scale:
        require_zero(products, products.domain_layout.random(rng, process.basis[0].vector), name)
    elif (share := relative_mismatch(process, process.quadrature.norm())) > ADJOINT_NOISE:
        message = f"{mismatch_message(name, share)} The estimate may be wrong; match the two."
        ranks.warn(message, AdjointWarning)
    return process


class _Difference:
    """The first operator less the second. Each gain undoes a constant factor on an adjoint."""

    def __init__(
        self, first: LinearMap, first_gain: float, second: LinearMap, second_gain: float
    ) -> None:
        self._first, self._second, self._gains = first, second, (first_gain, second_gain)
        self.range, self.domain, self.eps = first.range, first.domain, first.eps

    # The first output is copied or scaled at once, in case both operators write to one buffer.
    def forward(self, x: Vector) -> Vector:
        return self._first.forward(x).copy() - self._second.forward(x)

    def adjoint(self, y: Vector) -> Vector:
        return self._gains[0] * self._first.adjoint(y) - self._gains[1] * self._second.adjoint(y)
