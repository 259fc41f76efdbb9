"""How time and memory grow, and what a second core gives: python -m benchmarks.scale.

Each solve has a process of its own, so that the peak memory is its own.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import threadpoolctl

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to

from . import workloads
from .timing import alternate, machine, settle_heap, table

# Each second size has ten times the unknowns of the first.
CASES = [
    ("ParallelBeam, 648²", workloads.own_scan, 648),
    ("ParallelBeam, 2048²", workloads.own_scan, 2048),
    ("Blur, 512²", workloads.own_blur, 512),
    ("Blur, 1620²", workloads.own_blur, 1620),
]


def measure(make, size):
    settle_heap()
    A, y, eta = make(size)
    threadpoolctl.threadpool_limits(1)
    with limited_to(1):
        pair = np.median(alternate({0: lambda: A.matvec(A.rmatvec(y))}, 5)[0][0])
    seconds = []
    for threads in (1, 2):
        start = time.perf_counter()
        result = shr.solve(A, y, eta, threads=threads)
        seconds.append(time.perf_counter() - start)
        steps = result.iterations if result.converged else result.status
        del result
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    one, two = seconds
    return steps, f"{one:.1f}", f"{one / pair:.0f}", f"{peak:.2f}", f"{one / two:.2f}"


if __name__ == "__main__":
    print(machine(), end="\n\n")
    context, rows = multiprocessing.get_context("spawn"), []
    for name, *case in CASES:
        with ProcessPoolExecutor(1, context) as pool:
            rows.append([name, *pool.submit(measure, *case).result()])
    table(
        ["operator", "steps", "seconds", "in product pairs", "peak GB", "gain from 2 threads"], rows
    )
