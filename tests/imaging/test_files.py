"""Scan files as different writers leave them, and files that are not scans."""

import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io

import shr_largescale as shr
from shr_largescale.imaging import read_scan

# No two axes have the same length, and no two entries the same value.
DARK = 10 + np.arange(10).reshape(2, 5)
FLAT = DARK + 1000 + 7 * np.arange(10).reshape(2, 5)
DATA = DARK + 100 + 20 * np.arange(40).reshape(4, 2, 5)
SINOGRAM = -np.log((DATA - DARK) / (FLAT - DARK))
ROTATION = "/process/acquisition/rotation"
THETA = np.array([0, 60, 120, 180])


def exchange(path, attributes=(), dtype="u2", group="exchange", **changes):
    spread = np.array([-1, 0, 1])[:, None, None]
    frames = {"data": DATA, "data_white": FLAT + 3 * spread, "data_dark": DARK + spread}
    with h5py.File(path, "w") as file:
        for name, value in (frames | {"theta": THETA} | changes).items():
            if value is not None:
                counts = name in frames and isinstance(value, np.ndarray)
                file[name if name[0] == "/" else f"{group}/{name}"] = (
                    value.astype(dtype) if counts else value
                )
        for name, attribute, value in attributes:
            file[f"{group}/{name}"].attrs[attribute] = value
    return path


EQUIVALENT = {
    "plain": {},
    "big-endian": {"dtype": ">u2"},
    "signed": {"dtype": "i4"},
    "big-endian floats": {"dtype": ">f4"},
    "APS": {"theta": None, f"{ROTATION}/rotation_start": [0], f"{ROTATION}/rotation_step": [60]},
    "APS, later": {"theta": np.zeros(0), f"{ROTATION}/start": 0.0, f"{ROTATION}/step": 60.0},
    "image_theta": {"theta": None, "/process/acquisition/image_theta": THETA},
    "a placeholder for the darks": {
        "data": DATA - DARK + 9,
        "data_white": FLAT - DARK + 9,
        "data_dark": 0 * DARK[None],
        "/process/acquisition/dark_fields/dark_field_value": [9.0],
    },
    "theta as a column": {"theta": THETA[:, None].astype(">f4")},
    "numbered group": {"group": "exchange_1"},
    "single frames": {"data_white": FLAT, "data_dark": DARK},
    "no darks": {"data": DATA - DARK, "data_white": FLAT - DARK, "data_dark": None},
    "empty darks": {"data": DATA - DARK, "data_white": FLAT - DARK, "data_dark": DATA[:0]},
    "shifts of zero": {"data_shift_x": np.zeros(4)},
    "sinogram order": {"data": DATA.swapaxes(0, 1), "attributes": [("data", "axes", "y:theta:x")]},
    "rotated order, in bytes": {
        "data": DATA.transpose(2, 0, 1),
        "attributes": [("data", "axes", np.bytes_("X:Theta:Y "))],
    },
    "axes in an array": {
        "data": DATA.transpose(1, 2, 0),
        "attributes": [("data", "axes", np.array([b"y", b"x", b"theta"]))],
    },
    "flats in their own order": {
        "data_white": np.stack([FLAT - 1, FLAT + 1], axis=1),
        "attributes": [("data_white", "axes", "y:theta_white:x")],
    },
    "another name for the angle": {
        "theta": 2 * THETA,
        "rotation": THETA,
        "attributes": [("data", "axes", "rotation:y:x")],
    },
    "degrees in an array": {"attributes": [("theta", "units", np.array([b"deg"]))]},
    "radians": {"theta": np.radians(THETA), "attributes": [("theta", "units", np.bytes_("Rad"))]},
}


@pytest.mark.parametrize("changes", EQUIVALENT.values(), ids=EQUIVALENT)
def test_equivalent_files_give_one_scan(tmp_path, changes):
    scan = read_scan(exchange(tmp_path / "scan.dat", **changes))
    assert scan.angles == pytest.approx(np.radians(THETA))
    assert scan.source_distance is None
    np.testing.assert_allclose(scan.sinogram, SINOGRAM, rtol=1e-5)
    np.testing.assert_allclose(scan.sinogram[1:, 1, :3], SINOGRAM[1:, 1, :3], rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"group": "entry"}, r"no /exchange/data.*\['entry'\]"),
        ({"data": None}, "no /exchange/data"),
        ({"data": h5py.ExternalLink("gone.h5", "data")}, "link to something that is not there"),
        ({"data": DATA[:, 0]}, "three axes"),
        ({"data": ["a", "b"]}, "counts are needed"),
        ({"data_dark": DARK.T}, r"data_dark has frames of shape \(5, 2\)"),
        ({"theta": [0, 90]}, "2 angles for 4 projections"),
        ({"theta": [0, np.nan, 90, 120]}, "finite"),
        ({"attributes": [("theta", "units", "mrad")]}, "units 'mrad'"),
        ({"attributes": [("data", "axes", "energy:theta:x")]}, "axes energy:theta:x"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, changes, message):
    with pytest.raises(ValueError, match=f"scan.h5.*{message}"):
        read_scan(exchange(tmp_path / "scan.h5", **changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"theta": None}, "taken to run from 0° to 180°"),
        ({"data_white": None}, "no flats.*counts"),
        ({"theta": np.radians(THETA)}, "If it is in radians"),
        ({"attributes": [("theta", "units", "radians")]}, "degrees"),
        ({"data_shift_x": np.arange(4.0)}, "data_shift_x, which are not applied"),
    ],
)
def test_what_is_doubtful_is_named(tmp_path, changes, message):
    with pytest.warns(shr.InputWarning, match=message):
        read_scan(exchange(tmp_path / "scan.h5", **changes))


def test_a_file_larger_than_memory_is_read_by_the_slice(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:  # 4 TB of counts, with no chunk written
        for name, frames, value in [("data", 200, 50), ("data_white", 2, 100)]:
            shape = (frames, 10**7, 1000)
            file.create_dataset(
                f"exchange/{name}", shape, "u2", chunks=(2, 1, 1000), fillvalue=value
            )
    tracemalloc.start()
    part = read_scan(tmp_path / "huge.h5", angles=np.arange(200) / 64).sinogram[:, 5_000_000]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(part, np.full((200, 1000), np.log(2)), rtol=1e-6)
    assert peak < 10 * part.nbytes


def test_a_placeholder_for_the_flats(tmp_path):
    value = {"/measurement/instrument/detector/flat_field_value": 2000}
    scan = read_scan(exchange(tmp_path / "scan.h5", data_white=0 * FLAT[None], **value))
    np.testing.assert_allclose(scan.sinogram, np.log((2000 - DARK) / (DATA - DARK)), rtol=1e-5)


def test_angles_as_a_dimension_scale(tmp_path):
    with h5py.File(exchange(tmp_path / "scan.h5", theta=None), "r+") as file:
        file["motor"] = THETA / 2
        file["motor"].make_scale()
        file["exchange/data"].dims[0].attach_scale(file["motor"])
    assert read_scan(tmp_path / "scan.h5").angles == pytest.approx(np.radians(THETA / 2))


def test_links_to_other_paths_in_other_files(tmp_path):
    exchange(tmp_path / "flat.h5", data=FLAT[None])
    exchange(
        tmp_path / "inner.h5", group="x", data_white=h5py.ExternalLink("flat.h5", "/exchange/data")
    )
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange"] = h5py.ExternalLink("inner.h5", "/x")
    np.testing.assert_allclose(read_scan(tmp_path / "scan.h5").sinogram, SINOGRAM, rtol=1e-5)


def test_a_file_that_is_open_without_locking(tmp_path):
    with h5py.File(exchange(tmp_path / "scan.h5"), locking=False):
        np.testing.assert_allclose(read_scan(tmp_path / "scan.h5").sinogram, SINOGRAM, rtol=1e-5)


@pytest.mark.parametrize("shape", [(10**5,) * 3, (10**9, 1, 4), (4, 10**9, 4), (4, 1, 10**9)])
def test_an_absurd_shape_is_refused_at_once(tmp_path, shape):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("exchange/data", shape, "u2", chunks=(1, 1, 4))
    with pytest.raises(ValueError, match="The limits are"):
        read_scan(tmp_path / "scan.h5")


def test_a_volume_too_large_for_memory_is_refused_at_once():
    with pytest.raises(ValueError, match=r"GB.*as out"):
        shr.reconstruct(np.broadcast_to(0.0, (4, 10**6, 10**4)), np.arange(4))


def test_a_scan_travels_without_its_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = pickle.dumps(read_scan(exchange("scan.h5")))
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_allclose(pickle.loads(stored).sinogram, SINOGRAM, rtol=1e-5)
    (tmp_path / "scan.h5").unlink()
    with pytest.raises(OSError, match=r"Cannot read .*scan\.h5"):
        pickle.loads(stored).sinogram[:, 0]


def helsinki(path, hdf5=False, name="CtDataFull", without=None):
    parameters = {"angles": [THETA], "distanceSourceOrigin": [[400]]}
    parameters |= {"effectivePixelSizePost": [[0.25]]}
    parameters.pop(without, None)
    if not hdf5:
        content = {name: {"sinogram": SINOGRAM[:, 0], "parameters": parameters}}
        scipy.io.savemat(path, content, do_compression=True)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        file[f"{name}/sinogram"] = SINOGRAM[:, 0].T
        for key, value in parameters.items():
            file[f"{name}/parameters/{key}"] = np.transpose(value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.mark.parametrize("hdf5", [False, True])
def test_helsinki(tmp_path, hdf5):
    scan = read_scan(helsinki(tmp_path / "scan.mat", hdf5))
    np.testing.assert_array_equal(scan.sinogram, SINOGRAM[:, 0])
    assert scan.angles == pytest.approx(np.radians(THETA))
    assert scan.source_distance == 1600
    with pytest.raises(ValueError, match=r"scan\.mat.*no CtDataFull\.parameters\.angles"):
        read_scan(helsinki(tmp_path / "scan.mat", hdf5, without="angles"))
    with pytest.raises(ValueError, match=r"scan\.mat.*holds \['other'\]"):
        read_scan(helsinki(tmp_path / "scan.mat", hdf5, name="other"))


@pytest.mark.parametrize("write", [exchange, helsinki, lambda path: helsinki(path, hdf5=True)])
def test_a_file_cut_anywhere_is_refused(tmp_path, write):
    whole = write(tmp_path / "whole").read_bytes()
    for length in [0, 5, 7, 100, 128, 130, *range(140, len(whole), len(whole) // 23)]:
        (tmp_path / "part").write_bytes(whole[:length])
        with pytest.raises(
            ValueError, match=r"Cannot read .*part: .*(cut short|neither|holds \[\])"
        ):
            read_scan(tmp_path / "part")


def test_files_of_other_kinds(tmp_path):
    np.save(tmp_path / "scan.npy", DATA)
    with pytest.raises(ValueError, match=r"scan\.npy.*neither.*Scan\.from_counts"):
        read_scan(tmp_path / "scan.npy")
    with pytest.raises(FileNotFoundError, match=r"absent\.h5"):
        read_scan(tmp_path / "absent.h5")


def test_the_tooth(scan):
    tooth = read_scan(scan("tooth.h5"))
    with h5py.File(scan("tooth.h5")) as file:
        data, flat, dark = (file[f"exchange/data{end}"][()] for end in ("", "_white", "_dark"))
    expected = -np.log((data - dark.mean(axis=0)) / (flat.mean(axis=0) - dark.mean(axis=0)))
    np.testing.assert_allclose(tooth.sinogram, expected, atol=1e-5)
    assert repr(tooth) == "<Scan: parallel beam, 181 angles from 0° to 179°, 2 slices, 640 bins>"


@pytest.mark.parametrize(
    ("name", "views", "span"), [("htc2022_tb_90deg.mat", 181, 90), ("htc2022_disc_v73.mat", 61, 30)]
)
def test_the_helsinki_scans(scan, name, views, span):
    disc = read_scan(scan(name))
    assert disc.sinogram.shape == (views, 560)
    assert np.degrees(np.ptp(disc.angles)) == pytest.approx(span)
    assert disc.source_distance == pytest.approx(553.74 / 0.2)
