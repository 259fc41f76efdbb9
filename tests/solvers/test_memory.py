import tracemalloc

import numpy as np
import pylops
import pytest

import shr_largescale as shr

from ..helpers import assert_solves, distance, make, tikhonov


@pytest.mark.parametrize("vectors", [0, 1, 5, 12])
@pytest.mark.parametrize("complex_", [False, True])
def test_the_answer_is_the_same_past_the_cap(vectors, complex_):
    A, y = make(80, 60, complex_=complex_)
    free = shr.solve(A, y, 0.01)
    capped = shr.solve(A, y, 0.01, max_memory=vectors * free.x.nbytes)
    assert free.iterations < capped.iterations <= 2 * free.iterations + 2
    assert (capped.alpha, capped.alpha_bracket) == (free.alpha, free.alpha_bracket)
    assert_solves(capped, A, y)
    assert_solves(capped.path.apply("hd-sh1"), A, y)
    assert distance(capped.path.solution(1e-5), tikhonov(A, y, 1e-5)) <= 1e-3


def test_the_operator_need_not_repeat_bit_for_bit():
    A, y = make(80, 60)
    rng = np.random.default_rng(0)

    def jittery(matrix):
        return lambda x: matrix @ x * (1 + 1e-13 * rng.standard_normal(len(matrix)))

    operator = pylops.FunctionOperator(jittery(A), jittery(A.T), 80, 60)
    assert_solves(shr.solve(operator, y, rule=shr.rules.Fixed(1e-5), max_memory=5000), A, y)


@pytest.mark.parametrize("vectors", [0, 10])
@pytest.mark.parametrize("extras", ["none", "all", "gcv"])
def test_at_most_twelve_vectors_beside_the_cap(vectors, extras):
    n = 400_000
    rng = np.random.default_rng(0)
    gain = np.geomspace(1, 1e-3, n)
    y = gain**1.3 + 0.02 * rng.standard_normal(n)
    operator = pylops.FunctionOperator(gain.__mul__, gain.__mul__, n, n)
    options = {
        "none": {},
        "all": {"weights": rng.uniform(1, 2, n), "x0": 0.1 * y, "prior": pylops.Identity(n)},
        "gcv": {"rule": shr.rules.GCV(alpha_min=1e-3)},
    }[extras]
    solver = shr.Solver(operator)
    tracemalloc.start()
    result = solver.solve(y, 0.01, max_memory=vectors * y.nbytes, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert result.iterations > 40
    assert solver.memory_usage() == (vectors + 12) * y.nbytes
    operators_output, small_problem = y.nbytes, 1.5e6
    assert peak <= solver.memory_usage() + operators_output + small_problem
