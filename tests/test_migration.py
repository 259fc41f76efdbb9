"""Each row of the manual's table for users of other solvers.

The rows for SciPy and PyLops are run as they are printed. IR Tools needs MATLAB, so its rows are
compared with the definitions of its options.
"""

import re

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg
from pylops.optimization.leastsquares import regularized_inversion

import shr_largescale as shr

from .helpers import ROOT, distance, make, tikhonov

MATRIX, Y = make(decay=2)
PAGE = (ROOT / "docs" / "own_operator.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| (.*?) \| `(.*?)`.*\|$", PAGE.partition("## Coming from")[2], re.M)
ROWS = [row for row in ROWS if "=" in row[1]]
TIGHT = {"atol": 1e-13, "btol": 1e-13, "iter_lim": 5000}
A = pylops.MatrixMult(MATRIX)
A.dims = (5, 6)
NAMES = {
    **vars(pylops),
    "shr": shr,
    "A": A,
    "y": Y,
    "I": pylops.Identity(30),
    "R": pylops.SecondDerivative(30),
    "w": np.linspace(0.5, 2, 40),
    "g": np.linspace(0, 1, 30),
    **{"d": 0.1, "e": 0.1, "f": 0.3, "λ": 0.1, "ν": 0.05},
    "norm": np.linalg.norm,
    "Fixed": shr.rules.Fixed,
    "Discrepancy": shr.rules.Discrepancy,
    "lsqr": lambda A, y, **more: scipy.sparse.linalg.lsqr(MATRIX, y, **TIGHT, **more)[0],
    "regularized_inversion": lambda *a, **more: regularized_inversion(*a, **TIGHT, **more)[0],
}


def gcv(alpha):
    rest = alpha * np.linalg.inv(MATRIX @ MATRIX.T + alpha * np.eye(40))
    return np.linalg.norm(rest @ Y) / np.trace(rest)


@pytest.mark.parametrize(("theirs", "ours"), ROWS, ids=[row[0] for row in ROWS])
def test_row(theirs, ours):
    result = eval(f"shr.solve(A, y, rtol=1e-7, alpha_rtol=1e-3, {ours})", NAMES)
    x = result.x.ravel()
    if "gcv" in theirs:
        assert gcv(result.alpha) <= 1.01 * min(map(gcv, np.geomspace(1e-6, 1, 200)))
    elif "discrep" in theirs:
        residual = np.linalg.norm(MATRIX @ x - Y) / np.linalg.norm(Y)
        assert residual == pytest.approx(1.01 * 0.05, rel=1e-3)
    elif "RegParam" in theirs:
        assert distance(x, tikhonov(MATRIX, Y, 0.1**2)) < 1e-6
    else:
        assert distance(x, eval(re.match("`(.*?)`", theirs)[1], NAMES)) < 1e-6


def test_no_row_is_missed():
    table = re.search(r"\|---\|---\|\n((?:\|.*\n)+)", PAGE.partition("## Coming from")[2])[1]
    assert len(ROWS) == len(table.splitlines())
