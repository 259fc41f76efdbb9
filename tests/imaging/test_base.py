"""What holds for every imaging operator: types, adjoints, threads and pickles."""

import doctest
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to
from shr_largescale.imaging import Blur, FanBeam, ParallelBeam
from shr_largescale.imaging.operators import blur, fan, parallel

PSF = np.random.default_rng(0).random((6, 5))
ANGLES = np.linspace(0, 6, 900)
# Large enough for their work to be shared between threads.
OPERATORS = {
    "parallel": lambda dtype: ParallelBeam(150, ANGLES, 161, centre=77.3, dtype=dtype),
    "fan": lambda dtype: FanBeam(240, ANGLES[::9], 251, 500, centre=120.4, dtype=dtype),
    "unknown": lambda dtype: Blur((300, 257), PSF, dtype=dtype),
    "reflect": lambda dtype: Blur((300, 257), PSF, boundary="reflect", dtype=dtype),
}


@pytest.fixture(scope="module", params=[(name, t) for name in OPERATORS for t in "fd"], ids=str)
def case(request):
    name, dtype = request.param
    A, rng = OPERATORS[name](dtype), np.random.default_rng(1)
    x, y = (rng.standard_normal(shape).astype(dtype) for shape in (A.dims, A.dimsd))
    x.flags.writeable = y.flags.writeable = False
    return A, x, y


def test_the_adjoint_is_exact_to_rounding(case):
    A, x, y = case
    forward, backward = (A @ x).astype(float), (A.H @ y).astype(float)
    gap = abs(np.vdot(forward, y) - np.vdot(x, backward))
    assert gap < np.finfo(A.dtype).eps * np.linalg.norm(forward) * np.linalg.norm(y)


def test_products_are_in_the_operators_type(case):
    A, x, y = case
    for given in (np.float32, np.float64, np.int16):
        assert (A @ x.astype(given)).dtype == (A.H @ y.astype(given)).dtype == A.dtype
    assert np.array_equal(A @ np.asfortranarray(x), A @ x)


def test_complex_arrays_keep_both_parts(case):
    A, x, y = case
    assert np.array_equal(A @ (x + 2j * x), (1 + 2j) * (A @ x))
    assert np.array_equal(A.H @ (y + 2j * y), (1 + 2j) * (A.H @ y))


def test_a_pickle_gives_the_same_bits(case):
    A, x, _ = case
    assert np.array_equal(pickle.loads(pickle.dumps(A)) @ x, A @ x)


def test_the_bits_do_not_depend_on_the_threads(case):
    A, x, y = case
    with limited_to(1):
        forward, backward = A @ x, A.H @ y
    with limited_to(3):
        assert np.array_equal(A @ x, forward)
        assert np.array_equal(A.H @ y, backward)


def test_several_threads_can_use_one_operator(case):
    A, x, _ = case
    images = [np.roll(x, shift) for shift in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda image: A.H @ (A @ image), images))
    assert np.array_equal(together, [A.H @ (A @ image) for image in images])


@pytest.mark.parametrize(("variable", "threads", "used"), [(1, None, 1), (2, None, 2), (2, 1, 1)])
def test_the_number_of_threads_is_followed(case, monkeypatch, variable, threads, used):
    A, x, _ = case
    workers, started, rfft, start = [], [], blur.scipy.fft.rfft, threading.Thread.start
    monkeypatch.setenv("OMP_NUM_THREADS", str(variable))
    monkeypatch.setattr(
        "scipy.fft.rfft", lambda *a, **k: workers.append(k["workers"]) or rfft(*a, **k)
    )
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(1) or start(self))
    with limited_to(threads):
        A @ x
    assert workers == [used]
    assert len(started) == (0 if isinstance(A, Blur) else used - 1)


@pytest.mark.parametrize(
    "A",
    [
        ParallelBeam(12, ANGLES[:450:30], 17),
        FanBeam(12, ANGLES[::60], 17, 30),
        Blur((11, 10), PSF),
    ],
    ids=["parallel", "fan", "blur"],
)
def test_the_certificate_holds_the_dense_solvers_alpha(A):
    rng = np.random.default_rng(0)
    y = A @ np.outer(np.hanning(A.dims[0]), np.hanning(A.dims[1]))
    y += 0.02 * y.std() * rng.standard_normal(y.shape)
    options = {"eta_rel": 0.01, "rule": "qo-sh1"}
    low, high = shr.solve(A, y, **options).alpha_bracket
    assert low * (1 - 1e-6) <= shr.dense.solve(A, y, **options).alpha <= high * (1 + 1e-6)


@pytest.mark.parametrize("module", [blur, fan, parallel])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
