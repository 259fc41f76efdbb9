"""Each example, at a small size."""

import re

import matplotlib.image
import pytest

from .helpers import ROOT, python


def example(name, folder, *arguments, ranks=None, may_warn="^$"):
    run = python(ROOT / "examples" / f"{name}.py", *arguments, ranks=ranks, cwd=folder)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in re.sub(f".*{may_warn}.*", "", run.stderr)
    assert matplotlib.image.imread(folder / f"{name}.png")[..., :3].std() > 0.05
    return run.stdout


def figure(text, label):
    return float(re.search(label + r"\s*([\d.]+)", text)[1])


def test_phantom(tmp_path):
    output = example("tomography", tmp_path, "--size", 32)
    assert figure(output, "centre:") == pytest.approx(22.5 + 2.3, abs=0.1)
    assert figure(output, "true image:") < 0.2


def test_tooth(tmp_path, scan):
    output = example("tomography", tmp_path, scan("tooth.h5"))
    assert "shape (640, 640)" in output
    assert figure(output, "centre:") == pytest.approx(295.86, abs=0.3)  # the least objective
    assert figure(output, "Residual:") < 3


def test_tooth_with_every_flag(tmp_path, scan):
    flags = "--centre", 296.2, "--size", 48, "--slice", 1
    # Pixels that are 13 bins wide leave much of the object in the residual.
    output = example("tomography", tmp_path, scan("tooth.h5"), *flags, may_warn="round about the")
    assert figure(output, "centre:") == 296.2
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


def test_calibration(tmp_path):
    output = example("calibration", tmp_path, "--size", 96)
    assert figure(output, "calibrated, error") < 0.8 * figure(output, "blurred, error")


def test_astra(tmp_path):
    pytest.importorskip("astra")
    assert "float32 array of shape (32, 32)" in example("astra_ct", tmp_path, "--size", 32)


def test_mpi(tmp_path):
    assert "status: converged" in example("mpi_tomography", tmp_path, "--size", 32, ranks=2)
