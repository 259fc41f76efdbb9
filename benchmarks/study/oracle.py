"""How much of the worst case is luck: python -m benchmarks.study.oracle.

The oracle is told x and σ, and takes the α of least expected error. All it lacks is the draw of the
noise. The cases are the integral equations with an exact operator and white noise.
"""

import numpy as np

from ..timing import table
from . import small
from .scoring import solve, summary


def ratios(case):
    """Return the errors of "auto" and of the oracle, over that of the best α."""
    left, values, right = np.linalg.svd(case.operator)
    alpha = values[0] ** 2 * np.logspace(-14, 0, 281)[:, None]
    gain, along = values / (values**2 + alpha), right @ case.truth
    expected = ((gain * values - 1) * along) ** 2 + (gain * case.sigma) ** 2
    errors = [case.error(x) for x in gain * (case.y @ left) @ right]
    chosen = case.error(solve(case)[0].x), errors[expected.sum(axis=1).argmin()]
    return np.divide(chosen, min(errors))


if __name__ == "__main__":
    found = [ratios(case) for case in small.cases(small.integral, "report", 630) if case.sigma]
    table(["cases", "`auto`", "the oracle"], [[len(found), *map(summary, np.transpose(found))]])
