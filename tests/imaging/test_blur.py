"""The blur, against SciPy's convolutions."""

import numpy as np
import pytest
import scipy.signal
import skimage

import shr_largescale as shr
from shr_largescale.imaging import Blur

MODES = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}
BOUNDARIES = ["unknown", *MODES]
SHAPES = [
    ((17,), (5,)),
    ((16,), (4,)),
    ((1,), (1,)),
    ((16, 13), (4, 7)),
    ((12, 10), (1, 6)),
    ((11, 8), (5, 1)),
    ((4, 3), (9, 8)),
    ((9, 7, 3), (3, 4, 1)),
    ((6, 7, 8), (2, 3, 4)),
]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "width"), SHAPES)
def test_both_products_are_those_of_scipy(shape, width, boundary):
    rng = np.random.default_rng(0)
    psf = 3 * rng.standard_normal(width)
    A = Blur(shape, psf, boundary=boundary)

    def convolve(x):
        if boundary == "unknown":
            return scipy.signal.convolve(x, psf, "valid", "direct")
        padded = np.pad(x, [(k, k) for k in width], MODES[boundary])
        return scipy.signal.convolve(padded, psf, "same")[tuple(slice(k, -k) for k in width)]

    matrix = np.array([convolve(e.reshape(A.dims)).ravel() for e in np.eye(A.shape[1])]).T
    x, y = rng.standard_normal(A.dims), rng.standard_normal(shape)
    assert A.dimsd == shape
    assert A @ x == pytest.approx(convolve(x), abs=1e-11)
    assert A.rmatvec(y.ravel()) == pytest.approx(y.ravel() @ matrix, abs=1e-11)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("width", [(5, 5), (4, 6), (1, 2)])
def test_the_crop_is_in_register_with_the_frame(width, boundary):
    point = np.zeros(width)
    point[(width[0] - 1) // 2, (width[1] - 1) // 2] = 1
    A = Blur((9, 8), point, boundary=boundary)
    x = np.random.default_rng(0).random(A.dims)
    assert A.crop(x) == pytest.approx(A @ x)
    assert A.crop(x.ravel()) == pytest.approx(x[A.frame])


def test_the_crop_refuses_what_is_not_a_solution():
    with pytest.raises(ValueError, match=r"solutions have \(10, 10\)"):
        Blur((8, 8), np.ones((3, 3))).crop(np.ones((8, 8)))


def test_the_psf_is_copied():
    psf = np.array([1.0, 2, 3])
    A = Blur(4, psf)
    psf[:] = 0
    assert A @ np.ones(6) == pytest.approx([6] * 4)
    assert A.psf.tolist() == [1, 2, 3]


def test_an_unknown_border_restores_a_frame_that_a_black_one_ruins():
    scene = skimage.data.camera()[100:244, 180:324] / 255
    psf = np.outer(*[scipy.signal.windows.gaussian(17, 2)] * 2)
    psf /= psf.sum()
    y, truth = scipy.signal.convolve(scene, psf, "valid"), scene[8:-8, 8:-8]
    y += 0.005 * y.mean() * np.random.default_rng(0).standard_normal(y.shape)

    def error(boundary):
        A = Blur(y.shape, psf, boundary=boundary)
        x = A.crop(shr.solve(A, y, eta=0.0, rule=shr.rules.Fixed(2e-3)).x)
        return np.linalg.norm(x - truth) / np.linalg.norm(y - truth)

    assert error("unknown") < 0.8
    assert error("zero") > 1.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape": (8, 0)}, "shape=0"),
        ({"shape": (8, 2.5)}, "shape=2.5"),
        ({"shape": ()}, "shape must"),
        ({"shape": np.ones((8, 8))}, "such as image.shape"),
        ({"shape": (10**7, 10**7)}, r"shape=\(10000000, 10000000\).* GB"),
        ({"shape": (8, 8, 3)}, "length 1 along"),
        ({"psf": np.zeros((3, 3))}, "psf must be finite"),
        ({"psf": np.ones((0, 3))}, "psf must be finite"),
        ({"psf": [[1, np.nan]]}, "psf must be finite"),
        ({"psf": [[1j]]}, "psf has type complex"),
        ({"psf": np.ma.masked_equal([[1, 2]], 2)}, "psf has masked"),
        ({"boundary": "wrap"}, "boundary='wrap'.*periodic"),
        ({"dtype": int}, "dtype="),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Blur(**{"shape": (8, 8), "psf": np.ones((3, 3))} | changes)
