"""What a second worker gives to a volume: python -m benchmarks.workers. It needs two idle cores.

The times are those of the whole call, with the centre and α, which are found before the slices
are handed out. Each worker has one thread, and has been started before the clock is.
"""

import argparse
import contextlib
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import shr_largescale as shr

from .study import images
from .timing import alternate, machine, spread, table


def volume(size, slices):
    rng, angles = np.random.default_rng(0), np.linspace(0, np.pi, size, endpoint=False)
    A = shr.imaging.ParallelBeam(2 * size, angles, size, centre=size / 2 + 1.3, spacing=2)
    objects = (images.specimen("report", "grains", 2 * size, rng) for _ in range(slices))
    clean = np.stack([A @ each for each in objects], axis=1)
    counts = rng.poisson(1e4 * np.exp(-2.5 * clean / clean.max()))
    return shr.imaging.Scan.from_counts(counts, 1e4, None, angles)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--slices", type=int, default=32)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    run = partial(shr.reconstruct, volume(options.size, options.slices), threads=1)
    with contextlib.ExitStack() as pools:
        contenders = {}
        for workers in (1, 2):
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
            contenders[workers] = partial(run, executor=pools.enter_context(pool))
            contenders[workers](slices=range(2 * workers))
        times, results = alternate(contenders, options.rounds)
    assert np.array_equal(results[1].x, results[2].x)
    print(machine(), end="\n\n")
    row = f"{options.slices} of {options.size}²", *map(spread, times.values())
    table(["slices", "one worker, s", "two, s", "speed-up"], [[*row, spread(times[1] / times[2])]])
