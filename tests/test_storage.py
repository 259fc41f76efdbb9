import multiprocessing
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale import rules, storage

from .helpers import Counted, forms, make, psi, tikhonov

ALPHA = np.logspace(-6, 0, 7)


@pytest.mark.parametrize(
    "rule",
    ["auto", "gcv", rules.SH2("hr", s=0.5), rules.Discrepancy(0.05), rules.Fixed(1)],
    ids=str,
)
def test_round_trip(solve, rule):
    result = solve(*make(), 0.01, rule=rule)
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert copy.rule == result.rule
    assert np.array_equal(copy.x, result.x)
    assert np.array_equal(forms(copy.path, ALPHA), forms(result.path, ALPHA))
    with pytest.raises(ValueError, match="pickled"):
        copy.path.solution(1.0)


def test_a_pickle_leaves_out_the_basis_the_operator_and_our_private_names():
    A, y = make(300, 300)
    result = shr.solve(Counted(A), y)
    data = pickle.dumps(result)
    assert len(data) < 3 * result.x.nbytes
    names = {arg for _, arg, _ in pickletools.genops(data) if "shr_largescale" in str(arg)}
    assert names == {"shr_largescale.storage"}


def test_multiprocessing():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        result = pool.apply(shr.solve, make(), {"rule": rules.Heuristic("hd")})
    assert result.alpha == pytest.approx(shr.solve(*make(), rule="hd").alpha)


def test_format_1_still_opens():
    """The file holds results of both paths for this problem. Never write it again."""
    A, y = np.diag([1, 0.3, 0.1, 0.03, 0.01]), np.array([1, 0.2, 0.05, 0.02, -0.03])
    results = pickle.loads((Path(__file__).parent / "results_format_1.pickle").read_bytes())
    assert {type(result.rule).__name__ for result in results} == set(rules.__all__) - {"Rule"}
    for result in results:
        assert (result.converged, result.eta) == (True, 0.01)
        assert result.x == pytest.approx(tikhonov(A, y, result.alpha), abs=2e-3)
        lower, upper = result.path.psi(0.1, "qo")
        assert lower <= psi(A, y, 0.1, "qo") <= upper < 1.01 * lower
        assert (result.noise, result.residual) == (None, None)


def test_format_2_still_opens():
    """The file holds "auto" on both paths, for the default problem. Never write it again."""
    A, y = make()
    for result in pickle.loads((Path(__file__).parent / "results_format_2.pickle").read_bytes()):
        assert result.x == pytest.approx(tikhonov(A, y, result.alpha), abs=3e-3)
        assert result.rule.window[0] <= result.alpha <= result.rule.window[1]
        fit = result.path.record.fit
        variance = np.average(np.exp(fit.noise), weights=fit.bands.modes)
        assert variance * (y @ y) == pytest.approx(result.noise**2)
        assert result.residual * np.linalg.norm(y) == pytest.approx(
            np.linalg.norm(A @ result.x - y)
        )


def test_format_3_still_opens():
    """The file holds each kind of result that came with that format. Never write it again."""
    stored = pickle.loads((Path(__file__).parent / "results_format_3.pickle").read_bytes())
    A, y = make()
    D, result = np.diff(np.eye(30), axis=0), stored["subspace"]
    assert result.method == "generalised Krylov subspace"
    exact = np.linalg.solve(A.T @ A + result.alpha * D.T @ D, A.T @ y)
    assert result.x == pytest.approx(exact, abs=3e-3)
    assert result.path.residual_norm(result.alpha)[0] == pytest.approx(
        np.linalg.norm(A @ exact - y), rel=0.02
    )
    assert stored["calibrated"].parameters == {"width": pytest.approx(1.2, rel=0.1)}
    assert 0 < stored["calibrated"].parameter_errors["width"] < 0.2
    assert stored["deblurred"].psf == pytest.approx(np.full((3, 3), 1 / 9))
    volume = stored["reconstruction"]
    assert (volume.x.shape, volume.shifts.shape) == ((2, 16, 16), (20,))
    assert (volume.centre, volume.tilt) == pytest.approx((7.5, 0.25))
    reference = stored["on disk"].x
    assert (reference.name, reference.shape) == ("/x", (2, 16, 16))


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        storage.load_result({"format": 99})
