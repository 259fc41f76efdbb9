"""What `solve` gains from an operator that says what it is, with total variation.

    OMP_NUM_THREADS=1 python -m benchmarks.methods

A black box with the same products gets plain ADMM, and the same tolerance.
"""

import argparse
import time
import warnings

import numpy as np

import shr_largescale as shr
from shr_largescale.imaging import Blur, ConeBeam, Scan

from .study import images
from .timing import machine, spread, table


def cost(call):
    """Return the time and the steps."""
    start = time.process_time()
    result = call()
    return time.process_time() - start, result.iterations


def compared(A, y, imaging_call, **options):
    """Return the time and steps of `solve` over a black box's, and its steps over the call's."""
    ours = cost(lambda: shr.solve(A, y, penalty="tv", **options))
    black_box = cost(lambda: shr.solve(1 * A, y, penalty="tv", **options))
    return *np.divide(ours, black_box), ours[1] / imaging_call().iterations


def blur(case, boundary):
    y = case.y.astype("f4")
    A = Blur(y.shape, case.psf, boundary=boundary, dtype="f4")
    if boundary == "periodic":
        y = np.random.default_rng(0).normal(A @ case.truth, case.sigma).astype("f4")
    return compared(A, y, lambda: shr.deblur(y, case.psf, boundary=boundary))


def cone(views, size=64):
    angles = np.arange(views) * 2 * np.pi / views
    A = ConeBeam((size,) * 3, angles, (size, size), 4 * size, dtype="f4")
    height = np.linspace(-1, 1, size)[:, None, None]
    y = A @ (shr.problems.phantom(size) * (abs(height) < 0.7))
    y = np.random.default_rng(0).normal(y, 0.03 * y.std()).astype("f4")
    scan = Scan(y, angles, source_distance=4 * size, cone=True)
    settings = {"centre": (size - 1) / 2, "clean": False}
    return compared(A, y, lambda: shr.reconstruct(scan, **settings), bounds=(0, None))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=images.HALVES, default="report")
    photographs = images.photographs(parser.parse_args().half)
    warnings.simplefilter("ignore", shr.SHRWarning)
    print(machine(), end="\n\n")
    found = {
        "periodic blur": [blur(case, "periodic") for case in photographs],
        "blur with an unknown rim": [blur(case, "unknown") for case in photographs],
        "cone beam": [cone(views) for views in (40, 90, 180)],
    }
    rows = [[name, *map(spread, np.transpose(ratios))] for name, ratios in found.items()]
    header = "time over a black box's", "steps over a black box's", "steps over the imaging call's"
    table(["solve with", *header], rows)
