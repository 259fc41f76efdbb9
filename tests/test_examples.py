"""Each example, at a small size, and the readers that they use."""

import re

import h5py
import matplotlib.image
import numpy as np
import pytest
import scipy.io

import shr_largescale as shr
from examples.scans import read_data_exchange, read_helsinki

from .helpers import ROOT, python


def example(name, folder, *arguments, ranks=None):
    run = python(ROOT / "examples" / f"{name}.py", *arguments, ranks=ranks, cwd=folder)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stderr
    assert matplotlib.image.imread(folder / f"{name}.png")[..., :3].std() > 0.05
    return run.stdout


def figure(text, label):
    return float(re.search(label + r"\s*([\d.]+)", text)[1])


def test_phantom(tmp_path):
    problem = shr.problems.parallel_beam(32, rng=0)
    expected = problem.error(shr.dense.solve(problem.A, problem.y, problem.eta).x)
    output = example("tomography", tmp_path, "--size", 32)
    assert figure(output, "true image:") == pytest.approx(expected, abs=0.005)


def test_tooth(tmp_path, scan):
    output = example("tomography", tmp_path, scan("tooth.h5"), "--centre", 296.2, "--size", 48)
    assert figure(output, "Residual:") < 6


def test_limited_angle(tmp_path, scan):
    output = example("limited_angle", tmp_path, scan("htc2022_tb_90deg.mat"), "--size", 32)
    assert "status: converged" in output


def test_krylov_and_dense(tmp_path):
    rows = re.findall(
        r"\[(\S+), (\S+)\]\s+(\S+)", example("krylov_and_dense", tmp_path, "--size", 16)
    )
    assert [float(low) <= float(alpha) <= float(high) for low, high, alpha in rows] == [True] * 5


def test_own_operator(tmp_path):
    assert "100%|" in example("own_operator", tmp_path, "--size", 300)


def test_astra(tmp_path):
    pytest.importorskip("astra")
    assert "float32 array of shape (32, 32)" in example("astra_ct", tmp_path, "--size", 32)


def test_mpi(tmp_path):
    assert "status: converged" in example("mpi_tomography", tmp_path, "--size", 32, ranks=2)


def exchange(path, units=None, **changes):
    """Unsigned counts whose sinogram is log 2, with one pixel below the dark level."""
    data = np.full((3, 2, 4), 60, "u2")
    data[1, 0, 2] = 5
    frames = {"data_dark": np.full((2, 2, 4), 10, "u2"), "data_white": np.full((2, 4), 110, ">u2")}
    with h5py.File(path, "w") as file:
        for name, value in ({"data": data, "theta": [0, 60, 120]} | frames | changes).items():
            if value is not None:
                file[f"exchange/{name}"] = value
        if units:
            file["exchange/theta"].attrs["units"] = units
    return path


@pytest.mark.parametrize(
    "changes", [{}, {"theta": np.radians([0, 60, 120]), "units": np.bytes_("Rad")}]
)
def test_reading_data_exchange(tmp_path, changes):
    sinogram, angles = read_data_exchange(exchange(tmp_path / "scan.h5", **changes))
    assert angles == pytest.approx([0, np.pi / 3, 2 * np.pi / 3])
    assert sinogram.compressed() == pytest.approx([np.log(2)] * 11)
    assert sinogram.mask[1, 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"theta": None}, "no exchange/theta"),
        ({"theta": [0, 1, 2]}, "If it is in radians"),
        ({"theta": [0, 90]}, "2 angles for 3 projections"),
    ],
)
def test_doubtful_data_exchange_is_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read_data_exchange(exchange(tmp_path / "scan.h5", **changes))


def test_the_wrong_kind_of_file(tmp_path):
    scipy.io.savemat(tmp_path / "other.mat", {"x": 1})
    with pytest.raises(ValueError, match="not an HDF5 file"):
        read_data_exchange(tmp_path / "other.mat")
    for path in (tmp_path / "other.mat", exchange(tmp_path / "scan.h5"), tmp_path / "absent"):
        with pytest.raises(ValueError, match="not a Helsinki"):
            read_helsinki(path)
