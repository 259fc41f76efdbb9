"""What each fault of a scanner costs `reconstruct`: python -m benchmarks.faults.

It takes the study's scans of half a turn or more, spoils each in one way, and divides the error by
that of the clean scan.
"""

import warnings

import numpy as np

import shr_largescale as shr

from .study import images
from .timing import table


def off_centre(y, rng):
    air = np.concatenate([y[:, :2], y[:, -2:]], axis=1)
    return np.hstack([rng.choice(air.ravel(), (len(y), 25)), y])


def missing(y, rng):
    spoilt = np.where(rng.random(y.shape) < 0.005, rng.choice([np.nan, np.inf], y.shape), y)
    spoilt[rng.integers(len(y))] = 0
    return spoilt


def dead_column(y, rng):
    return np.where(np.arange(y.shape[1]) == y.shape[1] // 2 + rng.integers(-40, 40), 13.8, y)


def zingers(y, rng):
    return -np.log(np.exp(-y) + (rng.random(y.shape) < 0.005) * rng.uniform(0.2, 3, y.shape))


def lone_stripes(y, rng):
    offsets = np.zeros(y.shape[1])
    offsets[rng.choice(len(offsets), 6)] = rng.choice([-1, 1], 6) * rng.uniform(0.03, 0.15, 6)
    return y + offsets


def uneven(share):
    return lambda y, rng: y + share * rng.standard_normal(y.shape[1])


FAULTS = {
    "the axis 12 bins off the middle": off_centre,
    "0.5% NaN or infinite, and a blank view": missing,
    "a dead column, clipped": dead_column,
    "zingers in 0.5% of the values": zingers,
    "six stripes of 3% to 15%": lone_stripes,
    "every pixel's gain off by 1%": uneven(0.01),
    "every pixel's gain off by 3%": uneven(0.03),
}


def solved(case, y):
    return shr.reconstruct(y, case.angles, size=len(case.truth))


if __name__ == "__main__":
    warnings.simplefilter("ignore", shr.SHRWarning)
    cases = [case for case in images.scans("report") if np.ptp(case.angles) > 2.9]
    results = [solved(case, case.y) for case in cases]
    clean = np.array([case.error(result.x) for case, result in zip(cases, results, strict=True)])
    misses = [abs(result.centre - case.centre) for case, result in zip(cases, results, strict=True)]
    print(f"{len(cases)} scans. The centre is off by {np.median(misses):.3f} bins", end=" ")
    print(f"at the median, and {max(misses):.3f} at worst.\n")
    rows, rng = [], np.random.default_rng(0)
    for name, spoil in FAULTS.items():
        ratios = (
            np.array([case.error(solved(case, spoil(case.y, rng)).x) for case in cases]) / clean
        )
        rows.append([name, f"{np.median(ratios):.2f}", f"{ratios.max():.2f}"])
    table(["fault", "median", "worst"], rows)
