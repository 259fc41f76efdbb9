"""The reference method: a full SVD in double precision.

With A = USV*, the solution is x_α = V diag(s / (s² + α)) U*y. The measure of y has the mass
|U*y|² at each s², so the rules get exact values where the Krylov path has bounds.
"""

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
from .spectral import Decision, Solution, SpectralMethod

_DOT_TESTS = 8  # steps of a bidiagonalisation, which test the adjoint as `solve` would
_ALPHA_RTOL = 1e-7


class SVD(SpectralMethod):
    """The SVD of one system, which all the rules applied to it share."""

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options, Bidiagonalisation(system.model, system.data))
        self.process.advance_to(_DOT_TESTS)
        if self.is_trivial:
            return

        self._is_split = False
        """Whether the matrix acts on the real and imaginary parts of z, side by side."""
        matrix, data = self._explicit() or self._by_columns()
        require_finite(float(np.abs(matrix).max()), "forward", 0)
        try:
            left, values, right = scipy.linalg.svd(matrix, full_matrices=False)
        except scipy.linalg.LinAlgError:  # The default driver can fail where this one does not.
            left, values, right = scipy.linalg.svd(matrix, False, lapack_driver="gesvd")
        self._values = values
        self._right = right

        # The part of y outside the range of U is a mass at 0.
        data = data / np.linalg.norm(data)
        self._along = (data.conj() @ left).conj()
        rest = 0.0
        if len(data) > len(values):
            rest = float(np.linalg.norm(data - left @ self._along) ** 2)
        self._measure = ExactMeasure(values, np.abs(self._along) ** 2, rest)

        # Each mode has the same mass in the trace. Rows of zero weight are no data, and have none.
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
        decision = self._decide(options)
        choice = decision.choice
        solution = self._solution_for(decision)
        status: Status = "converged"
        if solution.error > options.rtol:
            status = "precision"
        elif choice.width > options.alpha_rtol:
            status = choice.stuck or "precision"
        check = self.check(decision, solution) if self.checks_residual(options) else None
        return self.result(options, decision, solution, status, check=check)

    def _decide(self, options: Options) -> Decision:
        """Apply the rule. The noise is fitted under any rule, as that takes no product here."""
        norm = float(self._values[0])
        rule = options.rule
        if rule.needs_fit or not self.fit:
            data = self.without_strays(self._measure)
            window = self.search_noise(NoiseSearch(), options, data, self._trace).window
            if window and rule.needs_fit:
                rule = rule.fitted(window)
        spectrum = self.spectrum(self._measure, norm, (self._trace,))
        criterion = criterion_for(rule, self.scales(options, norm), options.alpha_max, final=True)
        choice = search(spectrum, criterion, min(_ALPHA_RTOL, options.alpha_rtol))
        return Decision(spectrum, criterion, choice, norm)

    def _solution_for(self, decision: Decision) -> Solution:
        """Form x, by way of z for ‖A‖ = ‖y‖ = 1, so that nothing overflows."""
        model = self.model
        norm = decision.seen_norm
        values = self._values / norm
        alpha = decision.choice.alpha / norm / norm
        coefficients = values / (values**2 + alpha) * self._along
        z = (coefficients.conj() @ self._right).conj()
        if self._is_split:
            z = z.view(complex)
        z = model.domain.xp.asarray(z.astype(working_type(model.single, is_complex(z))))
        rounding = decision.spectrum.solution_rounding(decision.choice.alpha) * norm
        return self.solution(z, self.system.data_norm / norm, 0.0, rounding)

    def _explicit(self) -> tuple[NDArray[Any], NDArray[Any]] | None:
        """Return WA and the data from the stored entries of A, if that is all the problem needs."""
        model = self.model
        matrix = model.operator.matrix
        if matrix is None or model.prior or model.columns > 1 or model.x_layout.is_real:
            return None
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
        model = self.model
        like = self.process.basis[0].vector
        self._is_split = is_complex(like)
        complex_range = is_complex(self.system.data) or is_complex(model.forward(like))

        def parts(vector: Any) -> NDArray[Any]:
            return np.array(vector, complex if complex_range else float).view(float)

        data = parts(self.system.data)
        matrix = np.empty((like.size * (1 + self._is_split), data.size))
        for index, column in enumerate(matrix):
            unit = np.zeros(like.size, like.dtype)
            unit.view(unit.real.dtype)[index] = 1
            column[:] = parts(model.forward(model.domain.xp.asarray(unit)))
        return matrix.T, data


def _double(array: Any) -> NDArray[Any]:
    """Return a NumPy array in double precision."""
    return np.asarray(array, working_type(False, is_complex(array)))
