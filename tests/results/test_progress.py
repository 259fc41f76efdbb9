import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale import rules
from shr_largescale.solvers.tikhonov import golub_kahan_step

from ..helpers import distance, make, tikhonov


@pytest.mark.parametrize("max_memory", [None, 0])
@pytest.mark.parametrize(("shift", "gain"), [(50, 1), (0, 100), (50, 0.01)])
def test_the_bound_is_on_x_whatever_x0_and_the_prior_are(shift, gain, max_memory):
    A, y = make(decay=1)
    x0, P = np.full(30, shift), np.diag(np.geomspace(1, gain, 30))
    exact = x0 + P @ tikhonov(A @ P, y - A @ x0, 1e-4)
    errors, states = [], []

    def watch(state):
        errors.append(distance(state.x, exact))
        states.append(state)

    options = {"x0": x0, "prior": P, "max_memory": max_memory, "rule": rules.Fixed(1e-4)}
    shr.solve(A, y, callback=watch, **options)
    assert len(states) > 10
    assert all(e <= state.x_error_bound for e, state in zip(errors, states, strict=True))


@pytest.mark.parametrize("max_memory", [None, 1000])
def test_a_state_read_late_is_still_that_steps(max_memory):
    A, y = make()
    prompt, late = [], []

    def fields(state):
        return state.iterations, state.alpha, state.alpha_bracket, state.x_error_bound

    shr.solve(A, y, max_memory=max_memory, callback=lambda s: prompt.append((fields(s), s.x)))
    shr.solve(A, y, max_memory=max_memory, callback=late.append)
    lost = []
    for (numbers, x), state in zip(prompt, late, strict=True):
        assert fields(state) == numbers
        try:
            assert np.array_equal(state.x, x)
        except RuntimeError as error:
            lost.append(str(error))
    assert bool(lost) == bool(max_memory)
    assert all("before the next step" in message for message in lost)


def test_a_callback_that_reads_nothing_causes_no_search(monkeypatch):
    search, calls = golub_kahan_step.search, []
    monkeypatch.setattr(golub_kahan_step, "search", lambda *a: calls.append(0) or search(*a))
    shr.solve(*make(), rule="qo")
    alone = len(calls)
    shr.solve(*make(), rule="qo", callback=lambda state: None)
    assert len(calls) == 2 * alone > 0
