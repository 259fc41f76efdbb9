"""Sixteen million unknowns inside 3 GB: python -m benchmarks.memory."""

import resource
import sys

import shr_largescale as shr

from .speed import distance, exact_solution
from .workloads import cheap

if __name__ == "__main__":
    A, y, eta = cheap(16_000_000)
    result = shr.solve(A, y, eta, max_memory=1e9)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(result)
    print(f"Peak memory of the whole process: {peak / 1e9:.2f} GB")
    print(
        f"Distance from the exact x_α: {distance(result.x, exact_solution(A, y, result.alpha)):.1e}"
    )
