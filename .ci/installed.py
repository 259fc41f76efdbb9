"""Check an installed copy that has only the required dependencies."""

import importlib.resources
import importlib.util
import sys

import numpy as np

import shr_largescale as shr

assert shr.__file__.startswith(sys.prefix), shr.__file__
assert importlib.resources.files(shr).joinpath("py.typed").is_file()
assert importlib.util.find_spec("matplotlib") is None

problem = shr.problems.parallel_beam(24, rng=0)
result = shr.solve(problem.A, problem.y, problem.eta, show=True)
A = problem.A.A.toarray()
exact = np.linalg.solve(A.T @ A + result.alpha * np.eye(24 * 24), A.T @ problem.y.ravel())
assert np.linalg.norm(result.x.ravel() - exact) <= 1e-3 * np.linalg.norm(exact)

try:
    shr.plot.functional(result)
except ImportError as error:
    print(error)
    if "shr_largescale[plot]" not in str(error):
        raise
else:
    sys.exit("shr.plot ran without matplotlib")
