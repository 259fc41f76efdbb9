"""Scans made from arrays of counts."""

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.imaging import Scan

ANGLES = np.linspace(0, 3, 4)
TRUTH = np.random.default_rng(0).uniform(0, 2, (4, 3, 6))
FLAT = np.random.default_rng(1).uniform(900, 1100, (3, 6))
DATA = 10 + (FLAT - 10) * np.exp(-TRUTH)


@pytest.fixture
def on_disk(tmp_path):
    np.save(tmp_path / "data.npy", DATA)
    return Scan.from_counts(np.load(tmp_path / "data.npy", mmap_mode="r"), FLAT, 10, ANGLES)


@pytest.mark.parametrize("rows", [slice(None), 1])
def test_frames_alone_or_in_stacks(rows):
    flat = FLAT[rows]
    for flats in (flat, [flat - 5, flat + 5], [flat, np.nan * flat]):
        for darks in (10, np.full_like(flat, 10), np.full((4, *flat.shape), 10, "u1")):
            sinogram = Scan.from_counts(DATA[:, rows], flats, darks, ANGLES).sinogram
            assert sinogram == pytest.approx(TRUTH[:, rows])


def test_counts_that_say_nothing_become_nan():
    data = np.ma.array([[60, 5, 10, 60, 5, 60]] * 2, "u2", mask=[[0, 0, 0, 0, 0, 1]] * 2)
    sinogram = Scan.from_counts(data, [110, 110, 110, 10, 7, 110], 10, [0.0, 1.0]).sinogram
    np.testing.assert_allclose(sinogram, [[np.log(2)] + [np.nan] * 5] * 2, rtol=1e-6)
    assert data.data[0].tolist() == [60, 5, 10, 60, 5, 60]


@pytest.mark.parametrize(
    "key",
    [
        np.s_[...],
        np.s_[-1],
        np.s_[:, np.int64(1)],
        np.s_[..., 4],
        np.s_[1, ..., ::-2],
        np.s_[::3, 2:0:-1, 1:],
        np.s_[:, [2, 0, 2]],
        np.s_[0, :, [5, 1]],
        np.s_[:, [True, False, True]],
        np.s_[:, 2:2],
        np.s_[1, 2, 3],
        np.s_[None, 0],
        TRUTH > 1,
    ],
)
def test_a_sinogram_on_disk_is_indexed_like_an_array(on_disk, key):
    assert np.shape(on_disk.sinogram[key]) == TRUTH[key].shape
    assert on_disk.sinogram[key] == pytest.approx(TRUTH[key])


def test_a_sinogram_on_disk_in_arithmetic(on_disk):
    assert not isinstance(on_disk.sinogram, np.ndarray)
    assert 2 * on_disk.sinogram - TRUTH == pytest.approx(TRUTH)
    for key in (np.s_[:, 3], np.s_[0, 0, 0, 0]):
        with pytest.raises(IndexError):
            on_disk.sinogram[key]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((DATA, FLAT.T, 0, ANGLES), ValueError, r"flats has shape \(6, 3\)"),
        ((DATA, FLAT, DATA[:0], ANGLES), ValueError, "darks has shape"),
        ((DATA, None, 0, ANGLES), TypeError, "flats has type object"),
        ((DATA[0, 0], 1, 0, ANGLES), ValueError, "data has shape"),
        ((1j * DATA, 1, 0, ANGLES), TypeError, "real numbers"),
        ((DATA, FLAT, 0, ANGLES[:2]), ValueError, "there are 2 angles"),
        ((DATA[:, 0].T, 1, 0, ANGLES), ValueError, r"transposed.*sinogram\.T"),
        ((DATA.swapaxes(0, 1), 1, 0, ANGLES), ValueError, r"moveaxis\(sinogram, 1, 0\)"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        Scan.from_counts(*arguments)


def test_degrees():
    with pytest.warns(shr.InputWarning, match="degrees"):
        Scan(TRUTH, [0, 45, 90, 135])
