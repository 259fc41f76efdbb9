"""Each example, at a small size."""

import re
import runpy
import sys

import matplotlib.image
import matplotlib.pyplot as plt
import pytest

from .helpers import ROOT, python


def assert_drawn(name, folder):
    assert matplotlib.image.imread(folder / f"{name}.png")[..., :3].std() > 0.05


def in_new_process(name, folder, *arguments, ranks=None):
    run = python(ROOT / "examples" / f"{name}.py", *arguments, ranks=ranks, cwd=folder)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stderr
    assert_drawn(name, folder)
    return run.stdout


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Run an example in this process, which spares the imports. Any warning is an error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run(name, *arguments):
        script = str(ROOT / "examples" / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(script, run_name="__main__")
        assert_drawn(name, tmp_path)
        return capsys.readouterr().out

    yield run
    plt.close("all")


def figure(text, label):
    return float(re.search(label + r"\s*([\d.]+)", text)[1])


def test_phantom(tmp_path):
    output = in_new_process("tomography", tmp_path, "--size", 32)
    assert figure(output, "centre:") == pytest.approx(22.5 + 2.3, abs=0.1)
    assert figure(output, "true image:") < 0.2


@pytest.mark.slow
def test_tooth(example, scan):
    output = example("tomography", scan("tooth.h5"))
    assert "shape (640, 640)" in output
    assert figure(output, "centre:") == pytest.approx(295.86, abs=0.3)  # the least objective
    assert figure(output, "Residual:") < 3


# Pixels that are 13 bins wide leave much of the object in the residual.
@pytest.mark.filterwarnings("ignore:.*round about the")
@pytest.mark.slow
def test_tooth_with_every_flag(example, scan):
    flags = "--centre", 296.2, "--size", 48, "--slice", 1
    output = example("tomography", scan("tooth.h5"), *flags)
    assert figure(output, "centre:") == 296.2
    assert figure(output, "Residual:") < 6


def test_limited_angle(example, scan):
    output = example("limited_angle", scan("htc2022_tb_90deg.mat"), "--size", 32)
    assert "status: converged" in output


def test_krylov_and_dense(example):
    rows = re.findall(r"\[(\S+), (\S+)\]\s+(\S+)", example("krylov_and_dense", "--size", 16))
    assert [float(low) <= float(alpha) <= float(high) for low, high, alpha in rows] == [True] * 5


def test_own_operator(example):
    assert "100%|" in example("own_operator", "--size", 300)


def test_calibration(example):
    output = example("calibration", "--size", 96)
    assert figure(output, "calibrated, error") < 0.8 * figure(output, "blurred, error")


def test_astra(example):
    pytest.importorskip("astra")
    assert "float32 array of shape (32, 32)" in example("astra_ct", "--size", 32)


def test_mpi(tmp_path):
    assert "status: converged" in in_new_process("mpi_tomography", tmp_path, "--size", 32, ranks=2)
