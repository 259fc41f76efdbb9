import threading

import numpy as np
import pylops
import pytest
import scipy.sparse

import shr_largescale as shr
from shr_largescale.arrays.threads import side_by_side, thread_count

from ..helpers import make, python


@pytest.mark.parametrize(
    ("variable", "threads", "expected"), [("3", None, 3), ("5,2", None, 5), ("3", 7, 7)]
)
def test_products_see_threads_or_else_the_environment(monkeypatch, variable, threads, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    (A, y), seen = make(), set()
    operator = pylops.FunctionOperator(lambda x: seen.add(thread_count()) or A @ x, A.T.dot, 40, 30)
    shr.solve(operator, y, threads=threads).path.solution(1e-6)
    assert seen == {expected}


@pytest.mark.parametrize(("variable", "shared"), [("1", False), ("2", True)])
def test_a_sparse_matrix_follows_the_environment(monkeypatch, variable, shared):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(self) or start(self))
    matrix = scipy.sparse.eye_array(500_000, format="csr")
    result = shr.solve(matrix, np.ones(500_000), rule=shr.rules.Fixed(1))
    assert result.x[::1000] == pytest.approx(0.5)
    assert bool(started) == shared
    assert not any(thread.is_alive() for thread in started)


def test_a_solve_that_outlives_the_main_thread():
    run = python(
        "-c",
        "import threading, numpy as np, scipy.sparse, shr_largescale as shr\n"
        "def late():\n"
        "    threading.main_thread().join()\n"
        "    A = scipy.sparse.csr_array(np.tri(9))\n"
        "    print(shr.solve(A, np.ones(9), rule='hd', threads=2).status)\n"
        "threading.Thread(target=late).start()",
    )
    assert run.stdout == "converged\n", run.stderr


def test_an_error_in_another_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        side_by_side([lambda: 1, lambda: 1 / 0])
