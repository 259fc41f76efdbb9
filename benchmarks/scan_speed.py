"""The time of `reconstruct`, in pairs of a product and its adjoint.

    python -m benchmarks.scan_speed [slices wedge slab rock]

Each time is that of the whole default call on one thread, with α and the faults. The unit is
the projector as it runs without Numba, which is the slower one.
"""

import argparse
import gc
import time
import warnings
from unittest import mock

import numpy as np
import threadpoolctl

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to
from shr_largescale.imaging.operators import nufft
from tests.imaging.ellipses import noisy, project, specimen

from .deblurring import timed
from .scan_files import one
from .scan_files import rock as rock_scan
from .scanner import Scanner
from .timing import machine, settle_heap, table

TILTS = np.radians(np.arange(-60, 61, 2))


def pair_time(scan):
    """That of a parallel beam on FINUFFT with the scan's angles and bins, or that of its cone."""
    gc.collect()  # A projector that was still alive would lend its plan.
    *rows, bins = scan.sinogram.shape[1:]
    with mock.patch.object(nufft, "is_installed", return_value=False):
        A = shr.imaging.ParallelBeam(bins, scan.angles, bins, dtype="f4")
    if scan.cone:
        geometry = (*rows, bins, bins), scan.angles, (*rows, bins), scan.source_distance
        A = shr.imaging.ConeBeam(*geometry, dtype="f4")
    x = np.ones(A.dims, "f4")
    with limited_to(1):
        return np.median([timed(lambda: A.H @ (A @ x))[0] for _ in range(3 if scan.cone else 15)])


class Clock:
    """An ``out`` that notes when each slice is written."""

    dtype = np.dtype("f4")

    def __init__(self, shape):
        self.shape = shape
        self.values = np.zeros(shape, self.dtype)
        self.times = []

    def __setitem__(self, place, picture):
        self.values[place] = picture
        self.times.append(time.process_time())


def slices():
    rows = []
    for name, gains in {"": 0, ", with gains off by 3%": 0.03}.items():
        scanner = Scanner(bins=512, views=400, gains=gains)
        scan = scanner.volume(6, 0)
        out = Clock((6, 512, 512))
        result = shr.reconstruct(scan, out=out, threads=1)
        pairs = np.median(np.diff(out.times)) / pair_time(scan)
        label = f"each further slice, 512², 400 views{name}"
        rows.append(
            [label, result.iterations, f"{pairs:.0f}", f"{scanner.error(out.values[3]):.4f}"]
        )
    return rows


def tilt_series(ellipses, bins):
    return shr.imaging.Scan(noisy(project(ellipses, TILTS, bins), 2e4), TILTS)


def wedge():
    scanner = Scanner(bins=512)
    scan = tilt_series(scanner.object, 512)
    seconds, result = timed(shr.reconstruct, scan, threads=1)
    pairs = seconds / pair_time(scan)
    label = "±60° in steps of 2°, 512²"
    return [[label, result.iterations, f"{pairs:.0f}", f"{scanner.error(result.x):.4f}"]]


def slab():
    rng = np.random.default_rng(0)
    beads = [(0.05, 5, 5, rng.uniform(-100, 100), rng.uniform(-24, 24), 0) for _ in range(12)]
    objects = {
        "a slab wider than the detector": [(0.005, 1800, 36, 0, 0, 0), *beads],
        "a compact object": specimen(108),
    }
    rows = []
    for name, ellipses in objects.items():
        scan = tilt_series(ellipses, 256)
        seconds, result = timed(shr.reconstruct, scan, threads=1)
        rows.append(
            [f"±60°, 256², {name}", result.iterations, f"{seconds / pair_time(scan):.0f}", ""]
        )
    return rows


def rock():
    cone = rock_scan()
    fan = one(cone, 2)
    pair = pair_time(fan)
    rows = []
    for name, scan in {"five rows as a cone": cone, "one row as a fan": fan}.items():
        seconds, result = timed(shr.reconstruct, scan, threads=1)
        rows.append([f"the rock, {name}", result.iterations, f"{seconds / pair:.0f}", ""])
    return rows


def warm_up():
    """Load the compiled loops, which a process does once."""
    for shape in ((16, 16), (16, 2, 16)):
        y = np.random.default_rng(0).random(shape)
        shr.reconstruct(shr.imaging.Scan(y, np.arange(16) / 3, 20, cone=len(shape) == 3), maxiter=9)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (slices, wedge, slab, rock)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", shr.SHRWarning)
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    settle_heap()
    warm_up()
    rows = [row for name in arguments.parts for row in parts[name]()]
    table(["scan", "steps", "time, in product pairs", "error"], rows)
