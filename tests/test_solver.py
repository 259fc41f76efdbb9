"""The stepwise solver: callbacks, interruptions, and state that is not shared."""

import gc
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pylops
import pytest
from pylops.optimization.callback import Callbacks, MetricsCallback

import shr_largescale as shr

from .helpers import Counted, distance, make, split, tikhonov

A, Y = make()


def identical(first, second):
    fields = "alpha", "alpha_bracket", "x_error_bound", "iterations", "status"
    same = all(getattr(first, name) == getattr(second, name) for name in fields)
    return same and np.array_equal(first.x, second.x)


def test_steps_in_the_pylops_manner():
    solver = shr.Solver(pylops.MatrixMult(A))
    assert isinstance(solver, pylops.optimization.basesolver.Solver)
    x = solver.setup(Y, 0.01)
    assert np.array_equal(x, np.zeros(30))
    x = solver.step(x)
    x = solver.run(x, niter=3)
    early = solver.finalize()
    assert (solver.iiter, early.status, early.converged) == (3, "unfinished", False)
    assert distance(x, tikhonov(A, Y, solver.progress.alpha)) <= solver.progress.x_error_bound
    solver.run()
    solver.step()
    assert identical(solver.finalize(), shr.solve(A, Y, 0.01))
    assert solver.telapsed > 0


def test_step_before_setup():
    with pytest.raises(RuntimeError, match="setup"):
        shr.Solver(A).step()


def test_pylops_callbacks():
    events = []

    class Recorder(Callbacks):
        stop = False

        def __getattribute__(self, name):
            if not name.startswith("on_"):
                return super().__getattribute__(name)
            self.stop = events.count("on_step_begin") == 2
            return lambda solver, x: events.append(name)

    metrics = MetricsCallback(np.ones(30), which=["mse"])
    solver, seen = shr.Solver(A, callbacks=[Recorder(), metrics]), []
    solver.callback = seen.append
    result = solver.solve(Y)
    assert (result.status, result.iterations, len(seen)) == ("stopped", 2, 2)
    steps = ["step_begin", "step_end"] * 2
    assert [e[3:] for e in events] == ["setup_begin", "setup_end", "run_begin", *steps, "run_end"]
    assert metrics.metrics["mse"][-1] == pytest.approx(np.mean((seen[-1] - 1) ** 2))


@pytest.mark.parametrize("how", ["return", "raise"])
def test_a_callback_can_stop_the_run(how):
    def callback(state):
        if state.iterations == 4 and how == "raise":
            raise StopIteration
        return state.iterations == 4

    result = shr.solve(A, Y, callback=callback)
    assert (result.status, result.converged, result.iterations) == ("stopped", False, 4)


@pytest.mark.parametrize("max_memory", [None, 1000])
def test_watching_does_not_change_the_answer(capsys, max_memory):
    quiet = shr.solve(A, Y, max_memory=max_memory)
    assert capsys.readouterr() == ("", "")
    states = []

    def callback(state):
        states.append(state.iterations)
        assert distance(state.x, tikhonov(A, Y, state.alpha)) < 2

    assert identical(shr.solve(A, Y, max_memory=max_memory, show=True, callback=callback), quiet)
    assert set(states) == set(range(1, quiet.iterations + 1))
    output = capsys.readouterr().out
    line = output.split("\r")[-1]
    assert output.count("\n") == 1
    assert line.startswith("100%|")
    assert f"it {quiet.iterations}  alpha {quiet.alpha:.3g} in [" in line
    assert f"x error {quiet.x_error_bound:.1e}" in line


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt, pytest.param(OSError, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("options", [{}, {"max_memory": 1000}, {"rule": "gcv"}], ids=str)
def test_an_exception_from_the_operator_loses_nothing(error, options):
    A, y = make(12, 10, 2)
    clean = Counted(A)
    expected = shr.solve(clean, y, **options)
    for fail_at in range(10, clean.calls + 1, 1 + clean.calls // 25):
        operator = Counted(A, fail_at, error)
        solver = shr.Solver(operator)
        solver.setup(y, **options)
        with pytest.raises(error):
            solver.run()
        partial = solver.finalize()
        assert operator.calls == fail_at
        assert distance(partial.x, tikhonov(A, y, partial.alpha)) <= partial.x_error_bound
        solver.run()
        assert identical(solver.finalize(), expected)


@pytest.mark.parametrize("places", split(range(50), every=7))
@pytest.mark.parametrize("max_memory", [None, 200])
def test_ctrl_c_at_any_line_loses_nothing(max_memory, places):
    A, y = make(8, 6, 1)
    expected = shr.solve(A, y, 0.1, max_memory=max_memory)
    package = str(Path(shr.__file__).parent)

    def run(stop_at):
        solver, lines = shr.Solver(A), [0]
        solver.setup(y, 0.1, max_memory=max_memory)

        def trace(frame, event, argument):
            name = frame.f_code.co_filename
            if not name.startswith(package) or "rules" in name[len(package) :]:
                return None
            lines[0] += event == "line"
            if lines[0] == stop_at:
                lines[0] += 1
                raise KeyboardInterrupt
            return trace

        # An exception from a trace function can land between a with block and its exit.
        with np.errstate():
            previous = sys.gettrace()
            sys.settrace(trace)
            try:
                solver.run()
            except KeyboardInterrupt:
                pass
            finally:
                sys.settrace(previous)
        return solver, lines[0]

    total = run(-1)[1]
    for stop_at in np.linspace(1, total, 50).astype(int)[places]:
        solver, _ = run(stop_at)
        partial = solver.finalize()
        assert distance(partial.x, tikhonov(A, y, partial.alpha)) <= partial.x_error_bound
        solver.run()
        assert identical(solver.finalize(), expected)


def test_changing_x_or_y_afterwards_does_not_reach_the_solver():
    y = Y.copy()
    solver = shr.Solver(A)
    result = solver.solve(y, max_memory=0)
    x, y[:], result.x[:] = result.x.copy(), 0, 0
    assert np.array_equal(solver.finalize().x, x)
    assert distance(result.path.solution(0.1), tikhonov(A, Y, 0.1)) < 1e-3


def test_parallel_threads_and_the_global_random_state():
    problems = [make(seed=seed) for seed in range(4)]
    before = np.random.get_state()[1].copy()  # noqa: NPY002

    def work(problem):
        return shr.solve(*problem, eta_rel=0.01, weights=np.arange(40), rule="gcv", maxiter=400)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, problems))
    assert all(identical(a, work(b)) for a, b in zip(together, problems, strict=True))
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_the_basis_is_freed_with_the_result():
    gc.disable()
    try:
        operator = Counted(A)
        result = shr.solve(operator, Y)
        alive = weakref.ref(operator)
        del operator, result
        assert alive() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["CostToDataCallback", "CostToInitialCallback"])
def test_pylops_callbacks_that_stop_on_the_cost(kind, weighted):
    stopper = getattr(pylops.optimization.callback, kind)(0.1)
    watcher = pylops.optimization.callback.CostNanInfCallback()
    w, x0 = (np.linspace(1, 9, 40), np.full(30, 0.05)) if weighted else (np.ones(40), np.zeros(30))
    solver = shr.Solver(A, callbacks=[stopper, watcher])
    result = solver.solve(Y, weights=w, x0=x0, rule=shr.rules.Fixed(1e-4))
    norms = [np.linalg.norm(w * (Y - A @ x)) for x in (0 * x0, x0, result.x)]
    assert (result.status, len(solver.cost)) == ("stopped", result.iterations + 1)
    assert [np.linalg.norm(solver.y), solver.cost[0], solver.cost[-1]] == pytest.approx(norms)
    assert solver.cost[-1] < 0.1 * norms["Initial" in kind] <= solver.cost[-2]
