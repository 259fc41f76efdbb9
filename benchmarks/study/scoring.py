"""Solve a case through the public call, and compare its error with that of the best α."""

import warnings

import numpy as np
import scipy.optimize

import shr_largescale as shr

from . import images, small

IMAGES = {"scans": images.scans, "photographs": images.photographs}


def families(half, names):
    """Yield the name and the cases of each family."""
    makers = {family.__name__: family for family in small.FAMILIES}
    for name in names:
        yield name, IMAGES[name](half) if name in IMAGES else small.cases(makers[name], half)


def solve(case, method=shr.solve, **options):
    """Return the result, and whether it came with a `FitWarning`."""
    given = {"eta": case.eta, "weights": case.weights, **getattr(case, "options", {})}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = method(case.operator, case.y, **given | options)
    return result, any(warning.category is shr.FitWarning for warning in caught)


def least_error(case, result):
    """Return the error of the best α on the path of `result`.

    The dense path tries every decade. A Krylov run goes down until the error has clearly risen, or
    to 10⁻⁵‖A‖².
    """

    def error(log_alpha):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", shr.ConvergenceWarning)
            return case.error(result.path.solution(result.norm**2 * np.exp(log_alpha)))

    errors, top = {}, np.log(result.path.record.criterion.high / result.norm**2)
    for place in np.arange(top, np.log(1e-5 if result.iterations else 1e-14), -0.7):
        errors[place] = error(place)
        if result.iterations and errors[place] > 1.05 * min(errors.values()):
            break
    best = min(errors, key=errors.get)
    span = max(best - 0.7, min(errors)), best + 0.7
    found = scipy.optimize.minimize_scalar(error, bounds=span, options={"xatol": 0.03})
    return min(found.fun, errors[best], case.error(result.x))


def least_fixed(error, alpha, known=None):
    """Walk downhill by factors of 2, and return the least error of a parabola through the dip."""
    errors, at = {} if known is None else {0: known}, 0
    while True:
        for k in (at - 1, at, at + 1):
            errors[k] = errors.get(k) or error(alpha * 2.0**k)
        best = min(errors, key=errors.get)
        if best == at or abs(best) > 12:
            break
        at = best
    below, middle, above = (errors[at + k] for k in (-1, 0, 1))
    if best != at:
        return errors[best]
    return middle - (above - below) ** 2 / (8 * (above + below - 2 * middle))


def summary(ratios):
    return "{:.3f} / {:.2f} / {:.2f}".format(*np.quantile(ratios, [0.5, 0.9, 1]))
