"""Images that are solved in tiles or frame by frame."""

import pickle
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import shr_largescale as shr
from benchmarks.camera import error, kernel, photograph
from shr_largescale.rules import Fixed

PSF = kernel("disc", 1.2)
IMAGE = photograph("astronaut", 200, PSF, 0.01, np.random.default_rng(0))[1].astype("f4")
LIMIT = {"max_memory": 2.5e6}


@pytest.fixture(scope="module")
def whole():
    return shr.deblur(IMAGE, PSF)


@pytest.fixture(scope="module")
def tiled():
    return shr.deblur(IMAGE, PSF, **LIMIT)


def test_tiles_match_the_whole_and_leave_no_seam(whole, tiled):
    assert tiled.converged
    assert tiled.alpha == pytest.approx(whole.alpha, rel=0.2)
    assert 0 < error(tiled.x, whole.x) < 0.01
    assert tiled.residual == pytest.approx(whole.residual, rel=0.15)
    for axis in (0, 1):
        jumps = np.abs(np.diff((tiled.x - whole.x)[8:-8, 8:-8], axis=axis)).mean(axis=1 - axis)
        assert jumps.max() < 0.1 * np.abs(np.diff(whole.x, axis=axis)).mean()


@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr"])
def test_on_disk(tiled, tmp_path, kind):
    with h5py.File(tmp_path / "file.h5", "w") as file:
        if kind == "memmap":
            y, out = (np.memmap(tmp_path / name, "f4", "w+", shape=IMAGE.shape) for name in "yx")
        elif kind == "h5py":
            y, out = (file.create_dataset(name, IMAGE.shape, "f4") for name in "yx")
        else:
            zarr = pytest.importorskip("zarr")
            y, out = (
                zarr.open(str(tmp_path / n), mode="w", shape=IMAGE.shape, dtype="f4") for n in "yx"
            )
        y[:] = IMAGE
        with ThreadPoolExecutor(2) as pool:
            assert shr.deblur(y, PSF, out=out, executor=pool, **LIMIT).x is out
        np.testing.assert_array_equal(out[:], tiled.x)


@pytest.mark.slow
def test_dask(tiled):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        np.testing.assert_array_equal(shr.deblur(IMAGE, PSF, executor=client, **LIMIT).x, tiled.x)


@pytest.mark.parametrize("options", [{}, {"likelihood": "poisson", "bounds": (0, None)}], ids=str)
def test_memory_stays_within_the_limit_at_any_size(options):
    for copies in (1, 4):
        y = np.tile(IMAGE, (1, copies))
        out = np.empty_like(y)
        tracemalloc.start()
        shr.deblur(y, PSF, out=out, max_memory=6e6, rtol=0.2, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 6e6


def test_options_that_are_arrays_stay_in_register(whole):
    rng = np.random.default_rng(0)
    bad, high = rng.random(IMAGE.shape) < 0.02, np.where(rng.random(IMAGE.shape) < 0.001, 0.5, 9)
    options = {"weights": ~bad, "bounds": (0, high), "rule": Fixed(whole.alpha)}
    one, parts = (shr.deblur(IMAGE + 50 * bad, PSF, **options, **more).x for more in ({}, LIMIT))
    assert (parts <= high).all()
    assert error(parts, one) < 0.01


def test_frames_are_shared_out_with_one_bar(capsys):
    film = np.stack([IMAGE[:64, :64], IMAGE[64:128, :64], IMAGE[128:192, :64]])[..., None] * [
        1,
        0.8,
    ]
    with ThreadPoolExecutor(2) as pool:
        result = shr.deblur(film, PSF, channel_axis=-1, executor=pool, show=True)
    assert "3/3" in capsys.readouterr().out
    assert error(result.x, shr.deblur(film, PSF, channel_axis=-1).x) < 0.01
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.alpha, copy.psf.tolist()) == (result.alpha, PSF.tolist())


def test_a_stopped_image_can_be_finished(tiled):
    class Filling(np.ndarray):
        def __setitem__(self, index, value):
            if np.isfinite(self).mean() > 0.3:
                raise OSError("disk full")
            super().__setitem__(index, value)

    out = np.full_like(IMAGE, np.nan)
    with pytest.raises(RuntimeError, match="disk full") as caught:
        shr.deblur(IMAGE, PSF, out=out.view(Filling), **LIMIT)
    words = re.search(r"again with (.*) and (rule.*)\.$", str(caught.value))
    assert 0.3 < np.isfinite(out).mean() < 0.7
    shr.deblur(IMAGE, PSF, out=out, **LIMIT, **eval(f"dict({words[1]}, {words[2]})"))
    np.testing.assert_array_equal(out, tiled.x)


def test_what_tiles_cannot_honour_is_named():
    with pytest.raises(ValueError, match=r"periodic.*whole frame"):
        shr.deblur(IMAGE, PSF, boundary="periodic", **LIMIT)
    with pytest.raises(ValueError, match=r"Discrepancy.*whole"):
        shr.deblur(IMAGE, PSF, rule=shr.rules.Discrepancy(1), **LIMIT)
    with pytest.raises(ValueError, match="the image's shape"):
        shr.deblur(IMAGE, PSF, out=np.zeros((3, 3)))
    with pytest.warns(shr.InputWarning, match="max_memory=0 is too little"):
        assert shr.deblur(IMAGE[:40, :40], PSF, max_memory=0).converged
