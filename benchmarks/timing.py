"""Alternating timings, and ratios with their spread."""

import collections
import os
import platform
import time

import numpy as np
import pylops
import scipy


def machine():
    return (
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy "
        f"{np.__version__}, SciPy {scipy.__version__}, PyLops {pylops.__version__}"
    )


def settle_heap():
    """Put glibc's allocator in the state that it reaches in a long-running program.

    It hands freed memory back to the system until it has once freed a large block. Before that,
    every temporary array costs page faults, and which contender pays most for them is luck.
    """
    np.empty(31 * 2**20, np.uint8)


def alternate(contenders, rounds, seconds=0):
    """Run each function once a round. Return the times of each, and its last output.

    The rounds go on until ``seconds`` have passed, and each starts with another contender.
    """
    times, outputs = {name: [] for name in contenders}, {}
    order, end = collections.deque(contenders), time.perf_counter() + seconds
    while len(times[order[0]]) < rounds or time.perf_counter() < end:
        for name in order:
            outputs.pop(name, None)
            start = time.perf_counter()
            outputs[name] = contenders[name]()
            times[name].append(time.perf_counter() - start)
        order.rotate(-1)
    return {name: np.array(values) for name, values in times.items()}, outputs


def spread(values, digits=2):
    """The median, with the least and the greatest."""
    low, middle, high = np.percentile(values, [0, 50, 100])
    return f"{middle:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def table(header, rows):
    """Print Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
