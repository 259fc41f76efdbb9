"""A program written against a release keeps working. test_storage.py does the same for pickles.

Each released_interface file lists the names that a release added or changed, with their arguments.
"""

import inspect
import operator
import pickle
import runpy
from pathlib import Path

import h5py
import numpy as np
import pytest

import shr_largescale as shr

from .helpers import ROOT, make, psi, python

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("released_interface_*.txt"))
LINES = [line for file in FILES for line in file.read_text(encoding="utf-8").splitlines()]
FLAGS = {"tomography": ["--centre", "--slice", "file"], "limited_angle": ["file"]}
FLAGS["deblurring"] = ["--blurred", "--width", "image"]
EXAMPLES = ["astra_ct", "krylov_and_dense", "mpi_tomography", "own_operator", *FLAGS]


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
        # These two now leave the value to the method; the next test checks what it takes.
        left = old.name in ("rtol", "maxiter") and new.default is None
        assert old.default is old.empty or new.default == old.default or left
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
def test_the_flags_of_the_examples(name, monkeypatch, capsys):
    script = ROOT / "examples" / f"{name}.py"
    if name == "mpi_tomography":  # which may start MPI
        usage = python(script, "--help").stdout
    else:
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr("sys.argv", [script.name, "--help"])
        with pytest.raises(SystemExit):
            runpy.run_path(str(script), run_name="__main__")
        usage = capsys.readouterr().out
    usage = usage.partition("\n\n")[0]
    assert all(flag in usage for flag in ["--size", "--output", *FLAGS.get(name, [])])


def test_other_objects_that_release_0_1_0_pickled():
    problem, prior, warning = pickle.loads((HERE / "objects_0_1_0.pickle").read_bytes())
    assert np.array_equal(problem.x_true, shr.problems.phantom(4))
    assert prior @ np.arange(5.0) == pytest.approx(shr.smoothness_prior(5, 2) @ np.arange(5.0))
    assert type(warning) is shr.InputWarning


def test_objects_that_release_0_2_0_pickled(tmp_path, monkeypatch):
    stored = pickle.loads((HERE / "objects_0_2_0.pickle").read_bytes())
    for A, y in stored["operators"]:
        assert A @ stored["x"] == pytest.approx(y, abs=1e-3 * y.max())  # the projectors' accuracy
    scan, result = stored["scan"], stored["reconstruction"]
    assert (scan.sinogram.shape, scan.source_distance) == ((12, 12), 40)
    assert (result.x.shape, result.centre, result.method) == ((8, 8), 5.5, None)
    assert "centre: 5.50" in repr(result)
    assert shr.reconstruct(scan, centre=5.5).converged
    monkeypatch.chdir(tmp_path)
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = np.full((12, 1, 5), 50, "u2")
        file["exchange/data_white"] = np.full((2, 1, 5), 100, "u2")
    assert stored["file"].sinogram[:, 0] == pytest.approx(np.log(2))


def test_objects_that_release_0_3_0_pickled():
    stored = pickle.loads((HERE / "objects_0_3_0.pickle").read_bytes())
    for A, x, y in stored["operators"]:
        assert A @ x == pytest.approx(y, abs=1e-3 * y.max())
    scan, views = stored["scan"], stored["operators"][0][2]
    assert (scan.cone, scan.source_distance) == (True, 20)
    assert scan.sinogram[:, :, :] == pytest.approx(0.1 * views, abs=0.05)
    assert shr.reconstruct(scan, centre=3.5).converged


def test_a_path_from_shifted_solves_that_release_0_2_0_pickled():
    """The penalty was the first difference, so in standard form A is a double sum."""
    result = pickle.loads((HERE / "objects_0_2_0.pickle").read_bytes())["shifts"]
    A = np.tri(12)
    y = A @ np.sin(np.arange(12) / 3) + 0.1 * np.cos(np.arange(12.0) ** 2)
    rest = np.eye(12) - np.outer(*[A.sum(axis=1)] * 2) / np.sum(A.sum(axis=1) ** 2)
    lower, upper = pickle.loads(pickle.dumps(result)).path.psi(result.alpha)
    assert lower <= psi(rest @ A @ A[:, 1:], rest @ y, result.alpha, "qo") <= upper < 2 * lower


@pytest.mark.parametrize("function", [shr.Solver.setup, shr.Solver.solve, shr.dense.solve])
def test_every_entry_point_shows_the_options_of_solve(function):
    documented = inspect.signature(shr.solve).parameters
    shown = list(inspect.signature(function).parameters.values())[1:]
    assert [p.default for p in shown] == [documented[p.name].default for p in shown]
    assert function is shr.dense.solve or [p.name for p in shown] == list(documented)[1:]
    assert all(f"\n{name} : " in inspect.getdoc(shr.solve) for name in documented)
