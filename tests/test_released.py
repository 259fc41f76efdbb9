"""A program written against a release keeps working. test_storage.py does the same for pickles.

released_interface.txt lists every name of release 0.1.0 with its arguments. Only add to it.
"""

import inspect
import operator
import pickle
from pathlib import Path

import numpy as np
import pytest

import shr_largescale as shr

from .helpers import ROOT, make, python

HERE = Path(__file__).parent
LINES = (HERE / "released_interface.txt").read_text(encoding="utf-8").splitlines()
FLAGS = {"tomography": ["--centre", "--slice", "file"], "limited_angle": ["file"]}
EXAMPLES = ["astra_ct", "deblurring", "krylov_and_dense", "mpi_tomography", "own_operator", *FLAGS]


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.partition("(")[0])
def test_names_arguments_and_defaults(line):
    name, _, arguments = line.partition("(")
    current = operator.attrgetter(name)(shr)
    if not arguments:
        assert current is not None
        return
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: None", {"np": np})).parameters
    now = inspect.signature(current).parameters
    for place, old in enumerate(released.values()):
        new = now[old.name]
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (list(now).index(old.name), new.kind) == (place, old.kind)
        # A default of None leaves the value to the method; the next test checks what it takes.
        assert old.default is old.empty or new.default in (old.default, None)
    assert all(now[name].default is not inspect.Parameter.empty for name in now.keys() - released)


def test_a_released_program_gets_the_released_numbers():
    """The figures are those of release 0.1.0."""
    A, y = make()
    states = []
    result = shr.solve(A, y, 0.01, rule="hd-sh1", callback=states.append)
    assert result.alpha == pytest.approx(0.0014564, rel=1e-3)
    assert (result.converged, result.status, result.guaranteed) == (True, "converged", True)
    assert result.x_error_bound <= 1e-3
    assert result.alpha_bracket[1] <= 1.25 * result.alpha_bracket[0]
    assert (result.norm, result.eta) == pytest.approx((1, 0.01))
    assert (result.rule.psi, result.rule.D, result.rule.gamma) == pytest.approx(("hd", 10, 5e-4))
    assert (result.at_limit, states[-1].iterations) == (None, result.iterations)
    assert states[2].alpha_bracket[0] <= states[2].alpha <= states[2].alpha_bracket[1]
    assert np.linalg.norm(result.x) == pytest.approx(2.2566, rel=2e-3)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_flags_of_the_examples(name):
    usage = python(ROOT / "examples" / f"{name}.py", "--help").stdout.partition("\n\n")[0]
    assert all(flag in usage for flag in ["--size", "--output", *FLAGS.get(name, [])])


def test_other_objects_that_release_0_1_0_pickled():
    problem, prior, warning = pickle.loads((HERE / "objects_0_1_0.pickle").read_bytes())
    assert np.array_equal(problem.x_true, shr.problems.phantom(4))
    assert prior @ np.arange(5.0) == pytest.approx(shr.smoothness_prior(5, 2) @ np.arange(5.0))
    assert type(warning) is shr.InputWarning


@pytest.mark.parametrize("function", [shr.Solver.setup, shr.Solver.solve, shr.dense.solve])
def test_every_entry_point_shows_the_options_of_solve(function):
    documented = inspect.signature(shr.solve).parameters
    shown = list(inspect.signature(function).parameters.values())[1:]
    assert [p.default for p in shown] == [documented[p.name].default for p in shown]
    assert function is shr.dense.solve or [p.name for p in shown] == list(documented)[1:]
    assert all(f"\n{name} : " in inspect.getdoc(shr.solve) for name in documented)
