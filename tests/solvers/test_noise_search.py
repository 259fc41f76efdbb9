"""The choice of "auto" depends on the problem alone."""

import pytest

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import Counted, make

A, Y = make(120, 100, 4)


def test_the_window_ignores_tolerances_memory_watchers_and_earlier_steps():
    window = shr.solve(A, Y).rule.window
    for options in (
        {"rtol": 0.1},
        {"rtol": 1e-8, "alpha_rtol": 1e-3},
        {"max_memory": 0},
        {"callback": repr},
    ):
        assert shr.solve(A, Y, **options).rule.window == window
    assert shr.solve(A, Y, rule=rules.Fixed(1e-8)).path.apply("auto").rule.window == window


def test_a_filled_in_rule_takes_no_probe():
    counted = Counted(A)
    result = shr.solve(counted, Y, rule=shr.solve(A, Y).rule)
    assert counted.calls == 2 * result.iterations + 2
    assert result.noise is None


def test_only_a_limit_that_binds_is_reported(solve):
    free = solve(A, Y)
    assert free.at_limit is None
    assert free.rule.gamma < free.rule.window[0] <= free.alpha <= free.rule.window[1]
    high = solve(A, Y, rule=rules.Auto(gamma=30 * free.alpha))
    assert high.alpha >= high.rule.gamma == 30 * free.alpha
    low = solve(A, Y, alpha_max=free.alpha / 30)
    assert (low.alpha, low.at_limit) == (free.alpha / 30, "upper")
    pinned = solve(A, Y, rule=rules.Auto(gamma=0.1, window=(1e-3, 1e-2)))
    assert (pinned.alpha, pinned.at_limit) == (0.1, "lower")


@pytest.mark.parametrize("window", [1.0, (2, 1), (1, 2, 3), (0, 1)])
def test_a_bad_window_is_refused(window):
    with pytest.raises(ValueError, match="window"):
        rules.Auto(window=window)
