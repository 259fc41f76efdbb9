"""The reference method: a full SVD in double precision."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from ...inputs.arrays import is_complex, working_type
from ...inputs.options import Options
from ...inputs.system import System
from ...krylov.bidiagonal import Bidiagonalisation, require_finite
from ...krylov.spectrum import ExactMeasure
from ...results.result import Result, Status
from ...rules.criterion import criterion_for
from ...rules.noise_search import NoiseSearch
from ...rules.search import search
from .spectral import Decision, SpectralMethod

_DOT_TESTS = 8
_ALPHA_RTOL = 1e-7


class SVD(SpectralMethod):
    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options, Bidiagonalisation(system.model, system.data))
        self.process.advance_to(_DOT_TESTS)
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
        rows = round(len(data) * self.model.rows / self.model.shape[0])
        kept = values[:rows]
        self._trace = ExactMeasure(kept, np.full(len(kept), 1 / rows), 1 - len(kept) / rows)

    @property
    def x_rests_on_adjoint(self) -> bool:
        """The matrix comes from forward products. Only the standard form takes adjoint ones."""
        return self.model.penalty_sizes is not None

    def solve(self, options: Options) -> Result:
        if self.is_trivial:
            return self.trivial_result(options)
        model, norm = self.model, float(self._values[0])
        spectrum = self.spectrum(self._measure, norm, (self._trace,))
        rule, scales = options.rule, self.scales(options, norm)
        if rule.needs_fit or not self.fit:
            data = self.without_strays(self._measure)
            window = self.search_noise(NoiseSearch(), options, data, self._trace).window
            rule = rule.fitted(window) if window and rule.needs_fit else rule
        criterion = criterion_for(rule, scales, options.alpha_max, final=True)
        choice = search(spectrum, criterion, min(_ALPHA_RTOL, options.alpha_rtol))
        values, alpha = self._values / norm, choice.alpha / norm / norm
        z = ((values / (values**2 + alpha) * self._along).conj() @ self._right).conj()
        if self._split:
            z = z.view(complex)
        z = model.domain.xp.asarray(z.astype(working_type(model.single, is_complex(z))))
        rounding = spectrum.solution_rounding(choice.alpha) * norm
        solution = self.solution(z, self.system.data_norm / norm, 0.0, rounding)
        status: Status = "converged"
        if solution.error > options.rtol:
            status = "precision"
        elif choice.width > options.alpha_rtol:
            status = choice.stuck or "precision"
        decision = Decision(spectrum, criterion, choice, norm)
        check = self.check(decision, solution) if self.checks_residual(options) else None
        return self.result(options, decision, solution, status, check=check)

    def _explicit(self) -> tuple[NDArray[Any], NDArray[Any]] | None:
        model, matrix = self.model, self.model.operator.matrix
        if matrix is None or model.prior or model.columns > 1 or model.x_layout.is_real:
            return None
        self._split = False
        if scipy.sparse.issparse(matrix):
            matrix = matrix.astype(working_type(False, is_complex(matrix))).toarray()
        matrix = _double(matrix)
        if model.weights is not None:
            matrix = _double(model.weights)[:, None] * matrix
        return matrix, _double(self.system.data)

    def _by_columns(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the real matrix that acts on real and imaginary parts, and the data to match.

        That form also holds the operators that are linear only over the reals.
        """
        model, like = self.model, self.process.basis[0].vector
        self._split = is_complex(like)
        complex_range = is_complex(self.system.data) or is_complex(model.forward(like))

        def parts(vector: Any) -> NDArray[Any]:
            return np.array(vector, complex if complex_range else float).view(float)

        data = parts(self.system.data)
        matrix = np.empty((like.size * (1 + self._split), data.size))
        for index, column in enumerate(matrix):
            unit = np.zeros(like.size, like.dtype)
            unit.view(unit.real.dtype)[index] = 1
            column[:] = parts(model.forward(model.domain.xp.asarray(unit)))
        return matrix.T, data


def _double(array: Any) -> NDArray[Any]:
    return np.asarray(array, working_type(False, is_complex(array)))
