"""The same rules on a full SVD: the reference for small problems."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from .arrays.team import Team
from .engine import Engine
from .inputs.arrays import is_complex, working_type
from .inputs.linear import Description
from .inputs.problem import Problem, is_distributed
from .inputs.settings import Settings
from .krylov.bidiagonal import require_finite
from .result import Result, Status
from .rules import Rule
from .rules.search import search
from .spectrum import ExactMeasure

__all__ = ["solve"]

_MOST_ENTRIES = 8192**2
_DOT_TESTS = 8
_ALPHA_RTOL = 1e-7


def solve(
    A: Any,
    y: Any,
    eta: float | None = None,
    *,
    eta_rel: float | None = None,
    rule: str | Rule = "auto",
    alpha_max: float | None = None,
    norm: float | None = None,
    rtol: float = 1e-3,
    alpha_rtol: float = 0.25,
    x0: Any = None,
    weights: Any = None,
    prior: Any = None,
) -> Result:
    """Solve as `shr_largescale.solve` does, but from a full SVD in double precision.

    The arguments and the result mean the same. α is found to about seven digits where rounding
    allows, so ``rtol`` and ``alpha_rtol`` only decide what counts as converged. A may have at most
    8192² entries, zeros included.

    Returns
    -------
    Result
    """
    if is_distributed(A) or is_distributed(y):
        raise TypeError("dense.solve runs on one process; use shr.solve for pylops-mpi input.")
    for name, operator in (("A", A), ("prior", prior)):
        _require_small(name, getattr(operator, "shape", ()))
    about = Description("A", A)
    _require_small("A", about.shape)
    settings = Settings.checked(
        rule=rule,
        eta=eta,
        eta_rel=eta_rel,
        alpha_max=alpha_max,
        norm=norm,
        rtol=rtol,
        alpha_rtol=alpha_rtol,
    )
    return _DenseEngine(Problem(Team(), about, y, x0, weights, prior), settings).solve(settings)


def _require_small(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and int(shape[0]) * int(shape[1]) > _MOST_ENTRIES:
        raise ValueError(
            f"{name} has shape {tuple(map(int, shape))}, and dense.solve takes at most "
            f"{_MOST_ENTRIES:,} entries. Use shr.solve, which forms no matrix."
        )


class _DenseEngine(Engine):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        _require_small("The product of A and prior", problem.shape)
        super().__init__(problem, settings)
        while self.process.steps < _DOT_TESTS and not self.process.ended:
            self.process.step()
        if self.is_trivial:
            return
        matrix, data = self._explicit() or self._by_columns()
        require_finite(float(np.abs(matrix).max()), "forward", 0)
        try:
            left, values, self._right = scipy.linalg.svd(matrix, full_matrices=False)
        except scipy.linalg.LinAlgError:  # the default driver can fail where this one does not
            left, values, self._right = scipy.linalg.svd(matrix, False, lapack_driver="gesvd")
        data = data / np.linalg.norm(data)
        self._values, self._along = values, (data.conj() @ left).conj()
        rest = np.linalg.norm(data - left @ self._along) ** 2 if len(data) > len(values) else 0.0
        self._measure = ExactMeasure(values, np.abs(self._along) ** 2, float(rest))
        # Rows of zero weight are no data, so they must not count in the trace.
        share = (
            1.0
            if problem.weights is None
            else float((problem.weights > 0).sum()) / problem.shape[0]
        )
        rows = round(len(data) * share)
        kept = values[:rows]
        self._trace = ExactMeasure(kept, np.full(len(kept), 1 / rows), 1 - len(kept) / rows)

    def solve(self, settings: Settings) -> Result:
        if self.is_trivial:
            return self.trivial_result(settings)
        problem, norm = self.problem, float(self._values[0])
        spectrum = self.spectrum(self._measure, norm, (self._trace,))
        criterion = settings.criterion(self.scales(settings, norm), final=True)
        choice = search(spectrum, criterion, min(_ALPHA_RTOL, settings.alpha_rtol))
        values, alpha = self._values / norm, choice.alpha / norm / norm
        z = ((values / (values**2 + alpha) * self._along).conj() @ self._right).conj()
        if self._split:
            z = z.view(complex)
        z = problem.domain.xp.asarray(z.astype(working_type(problem.single, is_complex(z))))
        rounding = spectrum.solution_rounding(choice.alpha) * norm
        solution = self.solution(z, problem.data_norm / norm, 0.0, rounding)
        status: Status = "converged"
        if solution.error > settings.rtol:
            status = "precision"
        elif choice.width > settings.alpha_rtol:
            status = choice.stuck or "precision"
        return self.result(
            settings, spectrum, criterion, choice, solution, status, iterations=0, seen_norm=norm
        )

    def _explicit(self) -> tuple[NDArray[Any], NDArray[Any]] | None:
        problem, matrix = self.problem, self.problem.about.matrix
        if matrix is None or problem.prior:
            return None
        self._split = False
        if scipy.sparse.issparse(matrix):
            matrix = matrix.astype(working_type(False, is_complex(matrix))).toarray()
        matrix = _double(matrix)
        if problem.weights is not None:
            matrix = _double(problem.weights)[:, None] * matrix
        return matrix, _double(problem.data)

    def _by_columns(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the real matrix that acts on real and imaginary parts, and the data to match.

        That form also holds the operators that are linear only over the reals.
        """
        problem, like = self.problem, self.process.basis[0].vector
        self._split = is_complex(like)
        complex_range = is_complex(problem.data) or is_complex(problem.forward(like))

        def parts(vector: Any) -> NDArray[Any]:
            return np.array(vector, complex if complex_range else float).view(float)

        data = parts(problem.data)
        matrix = np.empty((like.size * (1 + self._split), data.size))
        for index, column in enumerate(matrix):
            unit = np.zeros(like.size, like.dtype)
            unit.view(unit.real.dtype)[index] = 1
            column[:] = parts(problem.forward(problem.domain.xp.asarray(unit)))
        return matrix.T, data


def _double(array: Any) -> NDArray[Any]:
    return np.asarray(array, working_type(False, is_complex(array)))
