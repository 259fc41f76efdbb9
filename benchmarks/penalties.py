"""The automatic α of each penalty and misfit, and ℓ1 beside PyLops' FISTA.

OMP_NUM_THREADS=1 python -m benchmarks.penalties quality huber fista
"""

import argparse
import time
import warnings

import numpy as np
import pylops

import shr_largescale as shr

from . import penalty_cases
from .penalty_cases import cases, with_outliers
from .study.images import HALVES
from .study.scoring import summary
from .timing import machine, spread, table


def least_error(error, alpha, known):
    """Return the least error on a grid of α in steps of √2, which goes out from ``alpha``.

    It ends on each side once the error has clearly risen, so a shallow dip does not hold it.
    """
    least = known
    for factor in (2**0.5, 2**-0.5):
        for power in range(1, 17):
            found = error(alpha * factor**power)
            least = min(least, found)
            if found > 1.15 * least:
                break
    return least


def score(case):
    """Return the errors without η and with it over that of the best α, and the steps."""
    result = case.solve()
    errors = case.error(result.x), case.error(case.solve(eta=case.eta).x)

    def error(alpha):
        return case.error(case.solve(rule=shr.rules.Fixed(alpha), maxiter=2000).x)

    best = min(least_error(error, result.alpha, errors[0]), errors[1])
    return errors[0] / best, errors[1] / best, result.iterations


def quality(half, families=('"l1"', "Sparse", '"hessian"', "Penalty", '"huber"')):
    """Total variation on signals has its row in `benchmarks.total_variation`."""
    rows = []
    for family in families:
        drawn = problems(family, half)
        free, limited, steps = np.transpose([score(case) for case in drawn])
        over = f"{np.sum(free > 1.6)} of {len(free)}"
        worst = drawn[free.argmax()].name
        rows.append([family, summary(free), summary(limited), over, spread(steps, 0), worst])
    header = "no η", "the true η", "over 1.6", "steps", "the worst case"
    table(["error over the best α's: median / 90% / worst", *header], rows)


def problems(family, half):
    """Return the cases of a family. Those for Huber's misfit get their outliers."""
    drawn = cases(family, half)
    if family == '"huber"':
        return [_for_huber(case, index) for index, case in enumerate(drawn)]
    return drawn


def _for_huber(case, index):
    case = with_outliers(case, np.random.default_rng(index))
    case.options = case.options | {"likelihood": "huber"}
    return case


def huber(half):
    """Divide errors by that of least squares on the clean data, each at its automatic α."""
    found = []
    for index, case in enumerate(cases('"huber"', half)):
        dirty = _for_huber(case, index)
        solutions = (
            case.solve(likelihood="huber"),
            dirty.solve(),
            dirty.solve(likelihood="gaussian"),
        )
        found.append([case.error(r.x) / case.error(case.solve().x) for r in solutions])
    names = '"huber", clean data', '"huber", 5% outliers', "least squares, 5% outliers"
    rows = [
        [name, summary(ratios)] for name, ratios in zip(names, np.transpose(found), strict=True)
    ]
    table(["error over that of least squares on clean data", "median / 90% / worst"], rows)


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def race(case):
    """Return our error and time over FISTA's, and the errors of ℓ1 and of the default penalty.

    FISTA is told ‖A‖, and the α that has the least error. It is stopped at the first iterate that
    is within our ``rtol`` of its minimiser. A last figure counts the search for its α too.
    """
    result, ours = timed(case.solve)
    step = 1 / shr.operator_norm(case.operator) ** 2

    def fista(alpha, steps, callback=None):
        settings = {"niter": steps, "eps": alpha, "alpha": step, "tol": 0, "callback": callback}
        return pylops.optimization.sparsity.fista(case.operator, case.y, **settings)[0]

    def converged(alpha):
        """Return FISTA's error at this α, and its time to come within ``rtol``."""
        iterates = []
        x = fista(alpha, 1500, lambda x: iterates.append(x.copy()))
        distances = np.linalg.norm(np.array(iterates) - x, axis=1)
        steps = 1 + int(np.argmax(distances <= 0.01 * np.linalg.norm(x)))
        return case.error(x), min(timed(lambda: fista(alpha, steps))[1] for _ in range(2))

    trials = [converged(result.alpha * 2 ** (k / 2)) for k in range(-4, 4)]
    error, theirs = min(trials)
    search = sum(seconds for _, seconds in trials)
    default = case.error(case.solve(penalty=None).x)
    return case.error(result.x) / error, ours / theirs, ours / search, case.error(result.x), default


def fista(half):
    trains = [penalty_cases.spike_train(half, index) for index in range(12)]
    names = [
        "our error over FISTA's",
        "our time over FISTA's",
        "our time over that of eight FISTA runs",
        'the error of "l1"',
        "the error of the default penalty",
    ]
    found = np.transpose([race(case) for case in trains])
    rows = [[name, spread(values)] for name, values in zip(names, found, strict=True)]
    table(["spikes under a wavelet, 5% noise", "median (least–greatest)"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, huber, fista)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--half", choices=HALVES, default="report")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", shr.SHRWarning)
    print(machine(), end="\n\n")
    for name in arguments.parts:
        parts[name](arguments.half)
