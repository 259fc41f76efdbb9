"""Alternating timings, and ratios with their spread."""

import os
import platform
import time

import numpy as np
import pylops
import scipy

# After a threaded call, OpenBLAS keeps its threads spinning for a moment. Without a pause, one
# contender would pay for the one before it.
_PAUSE = 0.2


def machine():
    return (
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy "
        f"{np.__version__}, SciPy {scipy.__version__}, PyLops {pylops.__version__}"
    )


def alternate(contenders, rounds):
    """Run each function once a round. Return the times of each, and its last output."""
    times, outputs = {name: [] for name in contenders}, {}
    for _ in range(rounds):
        for name, function in contenders.items():
            outputs.pop(name, None)
            time.sleep(_PAUSE)
            start = time.perf_counter()
            outputs[name] = function()
            times[name].append(time.perf_counter() - start)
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
