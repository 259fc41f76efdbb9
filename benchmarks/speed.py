"""The time of a whole solve: python -m benchmarks.speed [lsqr] [small] [penalties].

Everything runs on one thread. Operators are built beforehand, for the peers as for us.
"""

import math
import sys
from functools import partial

import numpy as np
import pylops
import scipy.sparse.linalg
import threadpoolctl

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to

from . import workloads
from .timing import alternate, geometric_mean, machine, settle_heap, spread, table


def distance(x, exact):
    return float(np.linalg.norm(x - exact) / np.linalg.norm(exact))


def scipy_lsqr(A, y, alpha, steps):
    if isinstance(A, pylops.MatrixMult):  # left to itself, SciPy would first copy the matrix
        A = scipy.sparse.linalg.LinearOperator(A.shape, A.A.dot, A.A.T.dot, dtype=A.dtype)
    return scipy.sparse.linalg.lsqr(A, y, math.sqrt(alpha), 0, 0, 0, steps)[0]


def pylops_lsqr(A, y, alpha, steps):
    never = {"atol": 0, "btol": 0, "conlim": 0}
    return pylops.lsqr(A, y, damp=math.sqrt(alpha), niter=steps, calc_var=False, **never)[0]


def steps_to_match(A, y, result):
    """Return our true distance from x_α, and the first step at which LSQR is as near."""
    rtol = 1e-7 if y.dtype == np.float64 else 1e-4
    exact = shr.solve(A, y, rule=shr.rules.Fixed(result.alpha), rtol=rtol).x.ravel()
    goal, solver = distance(result.x.ravel(), exact), pylops.optimization.cls_basic.LSQR(A)
    x = solver.setup(y, damp=math.sqrt(result.alpha), niter=10**5, calc_var=False)
    while distance(x, exact) > goal:
        if solver.iiter > 5 * result.iterations:
            raise RuntimeError(f"LSQR stalls at {distance(x, exact):.1e}, short of {goal:.1e}.")
        x = solver.step(x)
    return goal, solver.iiter


def lsqr():
    """Each LSQR is told α, and also the step at which it has our true accuracy."""
    rows = []
    for name, make in workloads.WORKLOADS.items():
        (A, y, eta), row = make(), [name]
        for rule in ("qo-sh1", "auto"):
            ours = partial(shr.solve, A, y, eta, rule=rule)
            result = ours()
            error, steps = steps_to_match(A, y, result)
            peers = {f: partial(f, A, y, result.alpha, steps) for f in (scipy_lsqr, pylops_lsqr)}
            reached = f"{result.iterations} / {steps}, {error:.0e}"
            del result
            times = alternate({"ours": lambda ours=ours: ours().alpha, **peers}, 3, 13)[0]
            peer = min((times[f] for f in peers), key=np.median)
            row += [spread(times["ours"] / peer), reached]
        print(*row, sep=" | ", file=sys.stderr, flush=True)
        rows.append(row)
    table(["operator", '`"qo-sh1"`', "steps, distance", '`"auto"`', "steps, distance"], rows)


def small():
    problem = shr.problems.heat(200, rng=0)
    A, rows = problem.A.todense(), []
    rules = "auto", "qo-sh1", shr.rules.Fixed(1e-5)
    solves = {rule: partial(shr.solve, A, problem.y, problem.eta, rule=rule) for rule in rules}
    times, results = alternate(solves, 200)
    for rule in rules:
        time, steps = 1e3 * np.median(times[rule]), results[rule].iterations
        rows.append([f"`{rule!r}`", f"{time:.1f}", steps, f"{time / steps:.2f}"])
    table(["rule", "ms for the solve", "steps", "ms a step"], rows)


def penalties():
    rows = []
    ratios = []
    for name, (A, y, eta) in {
        "Blur, mirrored edges": workloads.own_blur(128, "reflect"),
        "Blur, unknown rim": workloads.own_blur(128),
        "ParallelBeam, 180°": workloads.own_scan(128),
        "ParallelBeam, 120°": workloads.own_scan(128, 120),
    }.items():
        kinds = None, "gradient", "laplacian", pylops.Gradient(A.dims, kind="forward")
        solves = {i: partial(shr.solve, A, y, eta, penalty=kind) for i, kind in enumerate(kinds)}
        times, results = alternate(solves, 3)
        ratios.append([np.median(times[i] / times[0]) for i in solves])
        rows.append(
            [name, *(f"{ratios[-1][i]:.1f}, {results[i].iterations} steps" for i in solves)]
        )
    rows.append(["geometric mean", *(f"{geometric_mean(r):.1f}" for r in np.transpose(ratios))])
    table(["at 128²", "`None`", '`"gradient"`', '`"laplacian"`', "PyLops' `Gradient`"], rows)


if __name__ == "__main__":
    print(machine(), end="\n\n")
    settle_heap()
    parts = {part.__name__: part for part in (lsqr, small, penalties)}
    with threadpoolctl.threadpool_limits(1), limited_to(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
