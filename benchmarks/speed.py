"""The whole solve against LSQR that is told α: python -m benchmarks.speed [PROBLEM ...].

With no problem named it also measures the cost of a step, and single against double precision.
"""

import argparse
import math
import time
import tracemalloc

import numpy as np
import pylops
import scipy.sparse.linalg

import shr_largescale as shr
from shr_largescale.inputs.linear import LinearMap

from . import workloads
from .timing import alternate, geometric_mean, machine, spread, table

UNLIMITED = 100_000  # PyLops stops at 10 iterations unless told otherwise


def scipy_lsqr(A, y, alpha, **options):
    operator = A.A if isinstance(A, pylops.MatrixMult) else A
    if scipy.sparse.issparse(operator):  # left to itself, SciPy would first copy the matrix
        operator = scipy.sparse.linalg.LinearOperator(A.shape, A.A.dot, A.A.T.dot, dtype=A.dtype)
    x, _, iterations, *_ = scipy.sparse.linalg.lsqr(operator, y, math.sqrt(alpha), **options)
    return x, iterations


def pylops_lsqr(A, y, alpha):
    x, _, iterations, *_ = pylops.lsqr(A, y, damp=math.sqrt(alpha), niter=UNLIMITED, calc_var=False)
    return x.ravel(), iterations


class OperatorClock:
    """Adds up the time that the solver spends in products, and counts those with A."""

    def __enter__(self):
        self.seconds, self.products, self._original = 0.0, 0, LinearMap.__init__

        def timed(product, forward):
            def apply(x):
                start = time.perf_counter()
                out = product(x)
                self.seconds += time.perf_counter() - start
                self.products += forward
                return out

            return apply

        def init(linear, *arguments):
            self._original(linear, *arguments)
            linear._products = tuple(map(timed, linear._products, (True, False)))

        LinearMap.__init__ = init
        self._start = time.perf_counter()
        return self

    def __exit__(self, *_):
        self.total = time.perf_counter() - self._start
        LinearMap.__init__ = self._original


def ours(A, y, eta, **options):
    with OperatorClock() as clock:
        result = shr.solve(A, y, eta, **options)
    if not result.converged:
        raise RuntimeError(result)
    return result.x.ravel(), result.iterations, result.alpha, clock


def exact_solution(A, y, alpha):
    if isinstance(A, pylops.Diagonal):
        return A.diag * y / (A.diag**2 + alpha)
    rtol = 1e-7 if A.dtype == np.float64 else 1e-4
    return shr.solve(A, y, rule=shr.rules.Fixed(alpha), rtol=rtol).x.ravel()


def distance(x, exact):
    return float(np.linalg.norm(x - exact) / np.linalg.norm(exact))


def ideal_steps(A, y, alpha, exact):
    """Steps until LSQR's true error first falls to 1e-3."""
    solver = pylops.optimization.cls_basic.LSQR(A)
    x = solver.setup(y, damp=math.sqrt(alpha), niter=UNLIMITED, calc_var=False)
    while distance(x, exact) > 1e-3:
        x = solver.step(x)
    return solver.iiter


def compare(name, rounds, full_sweep):
    A, y, eta = workloads.WORKLOADS[name]()
    alphas, shares = [], []

    def solve():
        x, iterations, alpha, clock = ours(A, y, eta)
        alphas.append(alpha)
        shares.append(100 * (1 - clock.seconds / clock.total))
        return x, iterations, clock.products

    contenders = {
        "shr": solve,
        "SciPy": lambda: scipy_lsqr(A, y, alphas[0]),
        "PyLops": lambda: pylops_lsqr(A, y, alphas[0]),
    }
    times, outputs = alternate(contenders, 1)
    # Further rounds are against the faster LSQR alone, and there is just one on a slow problem.
    peer = min(("SciPy", "PyLops"), key=lambda who: times[who][0])
    further = 1 if times[peer][0] > 10 else rounds - 1
    later, _ = alternate({who: contenders[who] for who in ("shr", peer)}, further)
    times |= {who: np.append(times[who], later[who]) for who in later}
    alpha = alphas[0]
    exact = exact_solution(A, y, alpha)
    sweep = "not run"
    if full_sweep:
        start = time.perf_counter()
        nearest = min(
            distance(scipy_lsqr(A, y, a)[0], exact) for a in alpha * np.logspace(-1, 2, 20)
        )
        seconds = time.perf_counter() - start
        share = np.median(times["shr"]) / seconds
        sweep = f"{seconds:.1f} s, {nearest:.0e}; ours is {share:.3f} of it"
    cells = [
        f"{np.median(times[who]):.2f} s, {steps} steps, {distance(x, exact):.0e}"
        for who, (x, steps, *_) in outputs.items()
    ]
    ratios = times["shr"] / times[peer]
    products = outputs["shr"][2] / ideal_steps(A, y, alpha, exact)
    print(
        name,
        *cells,
        sweep,
        spread(ratios),
        f"{products:.2f}",
        spread(shares, 0),
        sep="; ",
        flush=True,
    )
    return [name, *cells, sweep], ratios, products, shares


def cost_of_a_step(rounds, store, steps=12):
    """Steps that store their vector in new memory, or steps past the cap, against SciPy's."""
    large, small = (workloads.cheap(size) for size in (16_000_000, 1_600_000))
    own = {"large": [], "small": []}

    def stepper(name, A, y, eta):
        def run():
            with OperatorClock() as clock:
                solver = shr.Solver(A)
                solver.setup(y, eta, max_memory=math.inf if store else 0)
                start, before = time.perf_counter(), clock.seconds
                solver.run(niter=steps)
                seconds = time.perf_counter() - start
            own[name].append((seconds, seconds - (clock.seconds - before)))

        return run

    def lsqr(count):
        return lambda: scipy_lsqr(large.A, large.y, 1e-3, iter_lim=count)[1]

    contenders = {
        "large": stepper("large", *large),
        "small": stepper("small", *small),
        "SciPy, set-up": lsqr(1),
        "SciPy": lsqr(steps + 1),
    }
    times, _ = alternate(contenders, rounds)
    kind = "storing step" if store else "step past the cap"
    (whole, outside), (_, outside_small) = np.transpose(own["large"]), np.transpose(own["small"])
    return [
        [
            f"{kind} with the cheap operator, over SciPy's",
            spread(whole / (times["SciPy"] - times["SciPy, set-up"])),
        ],
        [
            f"{kind} at 16M over 1.6M unknowns, less the operator",
            spread(outside / outside_small, 1),
        ],
    ]


def long_run():
    """A lower limit so low that the bracket cannot close."""
    A, y, _ = workloads.deblurring(512)
    with OperatorClock() as clock:
        solver, small = shr.Solver(A), 0.0
        solver.setup(y, rule=shr.rules.Heuristic("qo", 1e-14))
        while solver.iiter < 2000:
            solver.step()
            start = time.perf_counter()
            done = solver.done  # all the work on the small problem happens here
            small += time.perf_counter() - start
            if done:
                break
    shares = f"{1 - clock.seconds / clock.total:.0%}, {small / clock.total:.0%}"
    return [f"{solver.iiter} steps of blur-512: outside the operator, in the small problem", shares]


def single_over_double(name, build, rounds):
    problems = {dtype: build(dtype) for dtype in (np.float32, np.float64)}
    times, _ = alternate({d: lambda p=p: ours(*p)[1] for d, p in problems.items()}, rounds)
    peaks = []
    for problem in problems.values():
        tracemalloc.start()
        ours(*problem)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    ratio = spread(times[np.float32] / times[np.float64])
    return [f"float32 over float64, {name}", f"time {ratio}, memory {peaks[0] / peaks[1]:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=", ".join(workloads.WORKLOADS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--sweep",
        nargs="*",
        default=["blur-512", "tomo-256"],
        help="problems on which to time LSQR for 20 values of α; on all, that takes hours",
    )
    options = parser.parse_args()
    print(machine())
    names = options.problems or list(workloads.WORKLOADS)
    rows, ratios, products, shares = zip(
        *(compare(name, options.rounds, name in options.sweep) for name in names), strict=True
    )
    print("\nMedian time, steps, and distance from the exact x_α:\n")
    table(
        ["problem", "shr.solve", "SciPy LSQR", "PyLops LSQR", "sweep of 20, and its nearest"], rows
    )
    summary = [
        [name, spread(ratio), f"{count:.2f}", spread(share, 0)]
        for name, ratio, count, share in zip(names, ratios, products, shares, strict=True)
    ]
    means = geometric_mean([np.median(ratio) for ratio in ratios]), geometric_mean(products)
    summary.append(["geometric mean", *(f"{mean:.2f}" for mean in means), ""])
    header = ["time over the faster LSQR", "products over the ideal LSQR", "% outside the operator"]
    table(["problem", *header], summary)
    if not options.problems:
        builders = {
            "blur-512": lambda dtype: workloads.deblurring(512, dtype),
            "tomo-256": lambda dtype: workloads.tomography(256, dtype),
            "cheap-1.6M": lambda dtype: workloads.cheap(1_600_000, dtype),
        }
        rows = [row for store in (True, False) for row in cost_of_a_step(options.rounds, store)]
        rows.append(long_run())
        rows += [single_over_double(*item, options.rounds) for item in builders.items()]
        table(["measure", "ratio"], rows)


if __name__ == "__main__":
    main()
