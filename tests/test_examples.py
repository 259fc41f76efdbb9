"""Each example, at a small size."""

import re
import runpy
import warnings

import matplotlib.image
import matplotlib.pyplot as plt
import pytest

from .helpers import ROOT, python


def is_drawn(path):
    return matplotlib.image.imread(path)[..., :3].std() > 0.05


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Run a script in this process, which has done its imports already. Any warning is an error."""

    def run(name, *arguments, may_warn=None):
        script = ROOT / "examples" / f"{name}.py"
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr("sys.argv", [script.name, *map(str, arguments)])
        with warnings.catch_warnings():
            if may_warn:
                warnings.filterwarnings("ignore", f".*{may_warn}")
            runpy.run_path(str(script), run_name="__main__")
        assert is_drawn(f"{name}.png")
        return capsys.readouterr().out

    yield run
    plt.close("all")


def figure(text, label):
    return float(re.search(label + r"\s*([\d.]+)", text)[1])


def test_phantom(example):
    output = example("tomography", "--size", 32)
    assert figure(output, "centre:") == pytest.approx(22.5 + 2.3, abs=0.1)
    assert figure(output, "true image:") < 0.2


@pytest.mark.slow
def test_tooth(example, scan):
    output = example("tomography", scan("tooth.h5"))
    assert "shape (640, 640)" in output
    assert figure(output, "centre:") == pytest.approx(295.86, abs=0.3)  # the least objective
    assert figure(output, "Residual:") < 3


@pytest.mark.slow
def test_tooth_with_every_flag(example, scan):
    flags = "--centre", 296.2, "--size", 48, "--slice", 1
    # Pixels that are 13 bins wide leave much of the object in the residual.
    output = example("tomography", scan("tooth.h5"), *flags, may_warn="round about the")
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


@pytest.mark.slow
def test_mpi(tmp_path):
    run = python(ROOT / "examples" / "mpi_tomography.py", "--size", 32, ranks=2, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stderr
    assert is_drawn(tmp_path / "mpi_tomography.png")
    assert "status: converged" in run.stdout
