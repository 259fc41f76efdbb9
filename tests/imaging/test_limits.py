"""``max_memory`` is kept or said not to be, and a resumed image is the same image."""

import re
import runpy
import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.ndimage

import shr_largescale as shr
from benchmarks.study.images import scene
from shr_largescale.imaging.operators import cone_kernels

from .ellipses import half_turn, noisy, project, specimen

PSF = np.ones((5, 5)) / 25
LIGHT = scipy.ndimage.convolve(0.1 + scene("camera", 96), PSF)
COUNTS = np.random.default_rng(0).poisson(10 * LIGHT).astype("f4")
SINOGRAM = noisy(project(specimen(40), half_turn(60), 96))

CALLS = {
    "a slice": lambda **more: shr.reconstruct(SINOGRAM, half_turn(60), **more),
    "a quadratic slice": lambda **more: shr.reconstruct(
        SINOGRAM, half_turn(60), penalty=None, bounds=None, **more
    ),
    "Tikhonov": lambda **more: shr.deblur(COUNTS, PSF, penalty=None, **more),
    "the gradient": lambda **more: shr.deblur(COUNTS, PSF, penalty="gradient", **more),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_memory_that_a_warning_names_is_enough_and_not_far_too_much(call):
    with pytest.warns(shr.InputWarning, match="max_memory=1000 is too little") as caught:
        call(max_memory=1000)
    limit = 1.1 * float(re.search(r"about (\S+) bytes", str(caught[0].message))[1])
    tracemalloc.start()
    result = call(max_memory=limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert limit / 3 < peak < limit


@pytest.mark.parametrize("changes", [{}, {"max_memory": None}], ids=str)
def test_counts_that_are_resumed_as_the_error_advises_keep_their_light(changes):
    class Filling(np.ndarray):
        def __setitem__(self, index, value):
            if np.isfinite(self).any():
                raise OSError("disk full")
            super().__setitem__(index, value)

    options = {"likelihood": "poisson", "bounds": (0, None), "max_memory": 1.5e6, "rtol": 0.05}
    out = np.full_like(COUNTS, np.nan)
    with pytest.raises(RuntimeError, match="disk full") as caught:
        shr.deblur(COUNTS, PSF, out=out.view(Filling), **options)
    error = caught.value
    rest = {"out": out, "slices": error.missing, "rule": shr.rules.Fixed(error.alpha)}
    shr.deblur(COUNTS, PSF, **options | changes | rest)
    np.testing.assert_allclose(out, shr.deblur(COUNTS, PSF, **options).x, rtol=0.01, atol=0.01)
    assert out.mean() == pytest.approx(COUNTS.mean(), rel=0.01)


def test_a_list_of_psfs_does_not_blur_along_the_frames():
    film = np.stack([[COUNTS[:48, :48]] * 2, [0 * COUNTS[:48, :48]] * 2])
    x = shr.deblur(film, [PSF, PSF], channel_axis=1, rule=shr.rules.Fixed(1)).x
    assert x[0].mean() == pytest.approx(film[0].mean(), rel=0.05)
    assert not x[1].any()


def test_the_cone_is_compiled_where_numba_has_no_folder_for_its_cache(monkeypatch):
    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    kernels = runpy.run_path(cone_kernels.__file__, run_name=f"{cone_kernels.__package__}.copy")
    assert kernels["transposed"](np.eye(2, 3)).tolist() == np.eye(3, 2).tolist()


def refuse(*_):
    raise PermissionError


def test_an_operator_as_weights_is_refused_by_name():
    with pytest.raises(TypeError, match="weights is an operator"):
        shr.deblur(COUNTS, PSF, weights=pylops.Identity(COUNTS.size))
    with pytest.raises(TypeError, match="weights is an operator"):
        shr.reconstruct(SINOGRAM, half_turn(60), weights=pylops.Identity(SINOGRAM.size))
