"""Volumes: one centre and one α, storage as slices finish, interruptions, and executors."""

import multiprocessing
import pickle
import re
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.imaging import Scan
from shr_largescale.imaging.parts.executors import slices_ahead

from ..helpers import python
from .ellipses import error, half_turn, noisy, picture, project, specimen

ANGLES, BINS, CENTRE = half_turn(40), 32, 16.4
OBJECTS = [specimen(13, seed, 3) * (seed not in (0, 2), 1, 1, 1, 1, 1) for seed in range(5)]
SINOGRAM = noisy(np.stack([project(each, ANGLES, BINS, CENTRE) for each in OBJECTS], axis=1))


def run(sinogram=SINOGRAM, **options):
    return shr.reconstruct(sinogram, ANGLES, **options)


@pytest.fixture(scope="module")
def whole():
    return run()


class Store:
    """An array that is read and written on demand, and can fail on chosen slices."""

    def __init__(self, array, failing=(), error=OSError):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.failing, self.error = failing, error

    def __getitem__(self, key):
        if key[1] in self.failing:
            raise self.error("bad block")
        return self.array[key]

    def __setitem__(self, index, value):
        if index in self.failing:
            raise self.error("disk full")
        self.array[index] = value


def test_each_slice_is_solved_with_the_one_centre_and_alpha(whole):
    assert whole.x.shape == (5, BINS, BINS)
    assert whole.converged
    assert whole.centre == pytest.approx(CENTRE, abs=0.1)
    alone = run(SINOGRAM[:, 3], centre=whole.centre, rule=shr.rules.Fixed(whole.alpha))
    np.testing.assert_array_equal(whole.x[3], alone.x)
    assert error(whole.x[3], picture(OBJECTS[3], BINS)) < 0.12


def test_the_residual_is_that_of_all_slices():
    result = run(penalty=None, bounds=None, clean=False)
    A = shr.imaging.ParallelBeam(BINS, ANGLES, BINS, centre=result.centre)
    fitted = np.stack([A @ x for x in result.x], axis=1)
    assert result.residual == pytest.approx(error(fitted, SINOGRAM), rel=0.02)
    assert 0.01 < result.noise < 0.03


def test_alpha_is_the_median_of_the_fullest_slices():
    exact = project(OBJECTS[1], ANGLES, BINS, CENTRE)
    slices = [noisy(exact, photons) for photons in (100, 1e5, 1e3)]
    alphas = [run(each, centre=CENTRE).alpha for each in slices]
    assert alphas[1] < alphas[2] / 2 < alphas[0] / 4
    assert run(np.stack(slices, axis=1), centre=CENTRE).alpha == pytest.approx(alphas[2], rel=0.25)


def test_a_limit_that_alpha_met_is_shown(whole):
    assert whole.at_limit is None
    assert run(alpha_max=whole.alpha / 10).at_limit == "upper"
    assert run(rule=shr.rules.Auto(gamma=10 * whole.alpha)).at_limit == "lower"


def test_empty_slices_do_no_harm(whole):
    own = [run(SINOGRAM[:, index]).alpha for index in (1, 3, 4)]
    assert 0.8 * min(own) <= whole.alpha <= 1.25 * max(own)
    assert np.abs(whole.x[[0, 2]]).max() < 0.1 * whole.x.max()
    assert not run(np.zeros_like(SINOGRAM)).x.any()


@pytest.mark.parametrize("slices", [3, -1, [4, 0], slice(1, None, 3), range(2), np.arange(5) == 1])
def test_slices_index_the_whole(whole, slices):
    np.testing.assert_array_equal(run(slices=slices).x, whole.x[slices])


@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr"])
def test_out(whole, tmp_path, kind):
    shape = whole.x.shape
    with h5py.File(tmp_path / "volume.h5", "w") as file:
        if kind == "memmap":
            out = np.memmap(tmp_path / "volume", "f4", "w+", shape=shape)
        elif kind == "h5py":
            out = file.create_dataset("volume", shape, "f8")
        else:
            zarr = pytest.importorskip("zarr")
            out = zarr.open(str(tmp_path / "volume"), mode="w", shape=shape, dtype="f4")
        result = run(out=out, slices=[1, 4])
        assert result.x is out
        assert str(shape) in repr(result)
        np.testing.assert_array_equal(out[:], whole.x * np.isin(range(5), [1, 4])[:, None, None])
    assert f"alpha: {whole.alpha:.4g}" in repr(result)  # though the file is closed
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).x[4], whole.x[4])


@pytest.mark.slow
def test_memory_does_not_grow_with_the_slices():
    one = project(specimen(60), ANGLES, 128)[:, None]

    def peak(count):
        out = np.zeros((count, 128, 128), "f4")
        tracemalloc.start()
        run(np.broadcast_to(one, (40, count, 128)), out=out, rule=shr.rules.Fixed(1), rtol=0.9)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    few = peak(3)
    assert peak(33) - few < 30 * one.nbytes / 3


def resume(failure, out):
    """Make the call that the error's message asks for."""
    words = re.search(r"again with (.*) and (rule.*)\.$", str(failure))
    run(out=out, **eval(f"dict({words[1]}, {words[2]})"))


@pytest.mark.parametrize(
    ("cause", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, RuntimeError)]
)
def test_a_stopped_volume_can_be_finished(whole, cause, raised):
    out = np.full_like(whole.x, -1)
    with pytest.raises(raised, match=r"slices=\[2, 3, 4\]") as caught:
        run(out=Store(out, [2], cause))
    np.testing.assert_array_equal(out[:2], whole.x[:2])
    assert (out[2:] == -1).all()
    resume(caught.value, out)
    np.testing.assert_array_equal(out, whole.x)


@pytest.mark.parametrize("slices", [[1, 2, 3], slice(None, None, -1), [4, 0]], ids=str)
@pytest.mark.parametrize("by_message", [True, False])
def test_the_advice_holds_for_any_slices(whole, slices, by_message):
    def stop(state):
        calls.append(state.iterations)
        if calls.count(1) == 2:
            raise KeyboardInterrupt

    calls, fixed = [], {"centre": whole.centre, "rule": shr.rules.Fixed(whole.alpha)}
    with pytest.raises(KeyboardInterrupt) as caught:
        run(slices=slices, callback=stop, **fixed)
    failure = caught.value
    assert np.isnan(failure.x[1:]).all()
    if by_message:
        resume(failure, failure.x)
    else:
        run(out=failure.x, slices=pickle.loads(pickle.dumps(failure.missing)), **fixed)
    np.testing.assert_array_equal(failure.x, whole.x[slices])


def test_a_slice_is_not_done_until_it_is_flushed(whole):
    class Buffered(Store):
        def flush(self):
            if self.array[2].any():
                raise OSError("disk full")

    with pytest.raises(RuntimeError, match=r"disk full.*slices=\[2, 3, 4\]"):
        run(SINOGRAM[:, [1, 3, 4, 1, 3]], out=Buffered(np.zeros_like(whole.x)))


def test_no_bar_leaves_the_start_method_open():
    code = (
        "import multiprocessing as m, numpy as np, shr_largescale as shr;"
        "shr.deblur(np.eye(9)[None].repeat(2, 0), np.ones((3, 3)) / 9, slices=[0, 1]);"
        "m.set_start_method('spawn')"
    )
    job = python("-c", code)
    assert job.returncode == 0, job.stderr


def test_failed_slices_do_not_stop_the_rest(whole):
    damaged = SINOGRAM.copy()
    damaged[:, 0] = np.nan
    with pytest.raises(RuntimeError, match=r"Slice 0 .*no finite value.*=\[0, 2\]") as caught:
        run(Store(damaged, [2]))
    failure = caught.value
    assert (failure.missing, failure.centre, failure.alpha) == ([0, 2], whole.centre, whole.alpha)
    assert np.isnan(failure.x[[0, 2]]).all()
    resume(failure, failure.x)
    np.testing.assert_array_equal(failure.x, whole.x)


def test_one_bar_and_one_warning(capsys):
    with ThreadPoolExecutor(2) as pool, pytest.warns(shr.ConvergenceWarning) as caught:
        result = run(maxiter=2, rule=shr.rules.Fixed(0.01), show=True, executor=pool)
    (message,) = [str(w.message) for w in caught if w.category is shr.ConvergenceWarning]
    assert re.search(r"Slices \[.*3, 4\] all warn", message)
    assert (result.converged, result.status) == (False, "maxiter")
    output = capsys.readouterr().out
    assert "5/5" in output
    assert output.count("\n") == 1


def test_weights_are_taken_slice_by_slice():
    spoilt, weights = SINOGRAM.copy(), np.ones(SINOGRAM.shape)
    spoilt[::2, 3], weights[::2, 3] = 0.7 * spoilt[::2, 3], 0
    options = {"centre": CENTRE, "rule": shr.rules.Fixed(0.05), "slices": 3, "clean": False}
    masked = run(np.ma.array(SINOGRAM, mask=weights == 0), **options)
    assert error(run(spoilt, weights=weights, **options).x, masked.x) < 1e-3


def test_a_process_pool(whole):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        result = run(executor=pool)
    np.testing.assert_allclose(result.x, whole.x, atol=1e-3 * whole.x.max())


@pytest.mark.slow
def test_dask(whole):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        for executor in (client.get_executor(), client):
            x = run(executor=executor).x
            np.testing.assert_allclose(x, whole.x, atol=1e-3 * whole.x.max())
        assert slices_ahead(client.get_executor(), 1) == 4


@pytest.mark.slow
def test_mpi(whole, tmp_path):
    np.savez(tmp_path / "scan", SINOGRAM, ANGLES)
    (tmp_path / "job.py").write_text(
        "import numpy as np, shr_largescale as shr\n"
        "from mpi4py.futures import MPIPoolExecutor\n"
        "if __name__ == '__main__':\n"
        "    with MPIPoolExecutor() as pool:\n"
        f"        scan = np.load({str(tmp_path / 'scan.npz')!r}).values()\n"
        f"        np.save({str(tmp_path / 'x.npy')!r}, shr.reconstruct(*scan, executor=pool).x)\n"
    )
    job = python("-m", "mpi4py.futures", tmp_path / "job.py", ranks=2)
    assert job.returncode == 0, job.stderr
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), whole.x, atol=1e-3 * whole.x.max())


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"slices": 5}, ValueError, "a scan of 5 slices"),
        ({"slices": []}, ValueError, "does not select"),
        ({"slices": [1, 1]}, ValueError, "at most once"),
        ({"slices": 1.5}, ValueError, "whole numbers"),
        ({"out": np.zeros((4, 32, 32))}, ValueError, r"must have shape \(5, 32, 32\)"),
        ({"out": np.zeros((5, 32, 32), "u2")}, TypeError, "use floats"),
        ({"out": np.broadcast_to(0.0, (5, 32, 32))}, ValueError, "read-only"),
        ({"out": "volume.h5"}, TypeError, "not an array"),
        ({"executor": ProcessPoolExecutor}, TypeError, "not an executor"),
        ({"weights": np.ones(5)}, ValueError, "weights has shape"),
        ({"penalty": "tw", "rule": shr.rules.Fixed(1)}, ValueError, "penalty"),
    ],
)
def test_refusals(options, kind, message):
    with pytest.raises(kind, match=message):
        shr.reconstruct(Scan(SINOGRAM, ANGLES), **options)
