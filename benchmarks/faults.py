"""What each fault of a scanner costs `reconstruct`: python -m benchmarks.faults.

Each figure is over that of the same scan without the fault: 128 bins, 160 views, 20,000 photons.
"""

import warnings
from dataclasses import replace

import numpy as np
import threadpoolctl

import shr_largescale as shr
from tests.imaging.ellipses import specimen

from .deblurring import timed
from .scanner import FAN, FAULTS, TUBE, Scanner
from .timing import machine, table

SEEDS = (21, 22, 23)
HARMLESS = {
    "inclusions": {},
    "a tube about the axis": {"ellipses": TUBE},
    "a pin on the axis": {"ellipses": (*map(tuple, specimen(54, 21)), (0.3, 2, 2, 0, 0, 0))},
    "20 views": {"views": 20},
    "140°": {"degrees": 140, "views": 60},
}


def cost(scanner, scan=None, **options):
    """Return the error and the time, for each slice of a volume."""
    seconds, result = timed(shr.reconstruct, scan or scanner.scan(), **options)
    pictures = result.x.reshape(-1, *result.x.shape[-2:])
    return np.array([max(map(scanner.error, pictures)), seconds / len(pictures)])


def row(name, ratios):
    errors, times = np.transpose(ratios)
    return [name, f"{np.median(errors):.2f}", f"{errors.max():.2f}", f"{np.median(times):.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", shr.SHRWarning)
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    parallel, fans = ([Scanner(seed=seed, **beam) for seed in SEEDS] for beam in ({}, FAN))
    clean = {scanner: cost(scanner) for scanner in parallel + fans}
    rows = [
        row(name, [cost(replace(each, **fault)) / clean[each] for each in clean])
        for name, fault in FAULTS.items()
    ]
    rows.append(
        row("a fan turns the other way", [cost(replace(s, backward=True)) / clean[s] for s in fans])
    )
    tilted = [
        cost(s, s.volume(7, 0.5), slices=[0, 6]) / cost(s, s.volume(7, 0), slices=[0, 6])
        for s in parallel
    ]
    rows.append(row("the axis is tilted by 3 bins (end slices)", tilted))
    turns = [replace(each, views=320, degrees=360) for each in parallel]
    edge = [cost(replace(each, offset=57.5)) / cost(each) for each in turns]
    rows.append(row("a full turn, with the axis 6 bins from the edge", edge))
    table(["fault", "error, median", "worst", "time, median"], rows)

    scanners = {name: Scanner(seed=21, **changes) for name, changes in HARMLESS.items()}
    ratios = {name: cost(each) / cost(each, clean=False) for name, each in scanners.items()}
    header = ["clean scan", "error over that with clean=False", "time"]
    table(header, [[name, f"{error:.2f}", f"{time:.2f}"] for name, (error, time) in ratios.items()])
