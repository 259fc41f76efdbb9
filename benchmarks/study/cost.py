"""The cost of "auto" over that of one LSQR that is told α: python -m benchmarks.study.cost.

LSQR gets the least number of steps that brings it as near to x_α as our x is. Both use one thread.
"""

from functools import partial

import numpy as np
import scipy.sparse.linalg
import threadpoolctl

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to

from ..timing import alternate, settle_heap, table
from .scoring import IMAGES, families, solve, summary


class Counted(scipy.sparse.linalg.LinearOperator):
    """WA as a black box on flat vectors, with a count of its products."""

    def __init__(self, operator, weights=None):
        super().__init__(operator.dtype, operator.shape)
        self.operator, self.weights, self.products = operator, weights, 0

    def weighted(self, y):
        return y if self.weights is None else self.weights * y

    def _matvec(self, x):
        self.products += 1
        return self.weighted(self.operator.matvec(x))

    def _rmatvec(self, y):
        self.products += 1
        return self.operator.rmatvec(self.weighted(y))


def ratios(case, hidden):
    """Return our products and our time, over LSQR's. A ``hidden`` operator is a black box to us."""
    weights = None if case.weights is None else case.weights.ravel()
    box, theirs, y = Counted(case.operator), Counted(case.operator, weights), case.y.ravel()

    def method(operator, _, **options):
        return shr.solve(box if hidden else operator, y, **options)

    def lsqr(steps):
        limits = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": steps}
        return scipy.sparse.linalg.lsqr(theirs, theirs.weighted(y), result.alpha**0.5, **limits)[0]

    ours = partial(solve, case, method, weights=weights)
    result = ours()[0]
    exact = lsqr(2 * result.iterations + 10)
    accuracy, short, enough = np.linalg.norm(result.x - exact), 0, 2 * result.iterations
    while enough - short > max(1, enough // 50):
        steps = (short + enough) // 2
        near = np.linalg.norm(lsqr(steps) - exact) <= accuracy
        short, enough = (short, steps) if near else (steps, enough)
    box.products = theirs.products = 0
    times = alternate({"ours": lambda: ours()[0].alpha, "LSQR": partial(lsqr, enough)}, 3)[0]
    return box.products / theirs.products, np.median(times["ours"] / times["LSQR"])


def columns(case):
    return *ratios(case, hidden=True), ratios(case, hidden=False)[1]


def main():
    rows = []
    for name, cases in families("report", IMAGES):
        rows.append([name, *map(summary, np.array([columns(case) for case in cases[::2]]).T)])
    table(["family", "products, as a black box", "time, as a black box", "time, as it is"], rows)


if __name__ == "__main__":
    settle_heap()
    with threadpoolctl.threadpool_limits(1), limited_to(1):
        main()
