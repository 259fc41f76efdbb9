"""The command, and what it stores."""

import errno
import importlib.metadata
import io
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import scipy.ndimage
import tifffile
import zarr
from PIL import Image

import shr_largescale as shr
from benchmarks.camera import error, kernel
from benchmarks.study.images import scene
from shr_largescale.command import unfinished
from shr_largescale.remedies import Message, Setting

from ..helpers import ROOT, python
from .conftest import SLICES
from .test_nothing_is_lost import QUICK


def test_info(shell):
    code, out, _ = shell("info scan.h5")
    assert not code
    assert "40 angles from 0° to 175.5°, 12 slices, 40 bins" in out
    assert "0.65 µm" in out
    assert "from -10° to 80°" in shell("info scan.h5 --angles=-10:80")[1]
    assert "from -60° to 60°" in shell("info scan.h5 --angles -60:60")[1]


@pytest.fixture(scope="module")
def expected(scan_file):
    return shr.reconstruct(shr.imaging.read_scan(scan_file), slices=[2, 4, 6], threads=1)


@pytest.mark.parametrize("suffix", ["tif", "h5", "zarr"])
def test_the_output_has_the_volume_its_pixel_size_and_its_settings(
    shell, tmp_path, expected, suffix
):
    code, out, _ = shell(f"reconstruct scan.h5 out.{suffix} --slices 2:7:2 --workers 1")
    assert not code
    assert all(words in out for words in ("3/3", "axis is at bin 20.4", "converged"))
    if suffix == "tif":
        with tifffile.TiffFile("out.tif") as file:
            x, metadata = file.asarray(), file.imagej_metadata
            sizes, record = (
                [metadata["spacing"], *1 / np.array(file.pages[0].resolution)],
                json.loads(metadata["Info"]),
            )
    elif suffix == "h5":
        with h5py.File("out.h5") as file:
            x, sizes = file["data"][()], file["data"].attrs["element_size_um"]
            record = json.loads(file["data"].attrs["shr_largescale"])
    else:
        group = zarr.open_group("out.zarr", mode="r")
        (level,), record = group.attrs["multiscales"][0]["datasets"], group.attrs["shr_largescale"]
        x, sizes = group[level["path"]][:], level["coordinateTransformations"][0]["scale"]
    np.testing.assert_array_equal(x, expected.x)
    assert sizes == pytest.approx([1.3, 0.65, 0.65])
    assert (record["settings"]["slices"], record["result"]["alpha"]) == ("2:7:2", expected.alpha)
    assert record["version"] == shr.__version__
    assert "Pass --overwrite" in shell(f"reconstruct scan.h5 out.{suffix}")[2]
    assert not shell(f"reconstruct scan.h5 out.{suffix} {QUICK} --overwrite")[0]
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"out.{suffix}", "scan.h5"]


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill", "Ctrl-C"])
def test_a_run_that_is_stopped_is_resumed(shell, tmp_path, stop):
    line = "reconstruct scan.h5 out.tif --workers " + "21"[stop == signal.SIGINT]
    command = [sys.executable, "-m", "shr_largescale", *line.split()]
    if stop == signal.SIGINT:  # which is ignored in all that a shell starts in the background
        code = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import runpy; "
        command[1:3] = "-c", code + "runpy.run_module('shr_largescale', run_name='__main__')"
    with subprocess.Popen(
        command,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as job:
        while job.poll() is None and not any(tmp_path.glob("*.partial/*.pickle")):
            time.sleep(0.002)
        job.send_signal(stop)
        message = job.communicate(timeout=120)[1]  # which also waits for the workers to end
    assert job.returncode
    assert stop == signal.SIGKILL or ("--resume" in message and "Traceback" not in message)
    assert 0 < len(list(tmp_path.glob("*.partial/*.pickle"))) < SLICES
    assert "Pass --resume" in shell(line)[2]
    assert "another size" in shell(line + " --resume --size 30")[2]
    assert not shell("reconstruct scan.h5 out.tif --workers 1 --resume")[0]
    assert not shell("reconstruct scan.h5 whole.tif --workers 1")[0]
    assert (tmp_path / "out.tif").read_bytes() == (tmp_path / "whole.tif").read_bytes()


def test_a_full_disk_at_the_end_loses_nothing(shell, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    line = "reconstruct scan.h5 out.tif --slices :2 --workers 1"
    with monkeypatch.context() as patch:
        patch.setattr(tifffile, "imwrite", full)
        code, _, message = shell(line)
    assert (code, "No space" in message, "--resume" in message) == (1, True, True)
    monkeypatch.setattr(unfinished.Unfinished, "write", full)
    assert not shell(line + " --resume")[0]
    assert tifffile.imread("out.tif").std(axis=(1, 2)).all()


def test_an_unfinished_run_of_format_1_is_resumed(shell, tmp_path):
    """The folder has the first of two slices. Never write it again."""
    shutil.copytree(ROOT / "tests" / "unfinished_format_1", tmp_path / "out.tif.partial")
    header = json.loads((tmp_path / "out.tif.partial/settings.json").read_text())
    del header["settings"]["input"]  # which is this test's own file
    (tmp_path / "out.tif.partial/settings.json").write_text(json.dumps(header))
    first = np.load("out.tif.partial/values.npy")[0]
    assert not shell("reconstruct scan.h5 out.tif --slices :2 --size 8 --workers 1 --resume")[0]
    x = tifffile.imread("out.tif")
    np.testing.assert_array_equal(x[0], first)
    assert x[1].any()


def test_preview(shell, tmp_path):
    assert not shell("reconstruct scan.h5 out.tif --preview")[0]
    assert np.asarray(Image.open("out.png")).std() > 20
    assert not (tmp_path / "out.tif").exists()


@pytest.mark.parametrize(("source", "target"), [("png", "png"), ("png", "jpg"), ("tif", "tif")])
def test_deblur_works_on_light(shell, source, target):
    def encoded(light):
        return 255 * (1.055 * light ** (1 / 2.4) - 0.055) if source == "png" else 255 * light

    psf, sharp = kernel("disc", 1.3), 0.02 + 0.9 * scene("astronaut", 64)[..., None] ** [1, 2, 3]
    blurred = encoded(scipy.ndimage.convolve(sharp, psf[..., None])).round().astype("u1")
    Image.fromarray(blurred).save(f"in.{source}")
    tifffile.imwrite("psf.tif", np.fft.ifftshift(1e3 * psf))
    errors = []
    for flags in ("", f"--overwrite --gamma {1 if source == 'png' else 2.2}"):
        assert not shell(f"deblur in.{source} out.{target} --psf psf.tif {flags}")[0]
        x = (
            np.moveaxis(tifffile.imread("out.tif"), 0, -1)
            if target == "tif"
            else np.asarray(Image.open(f"out.{target}"))
        )
        errors.append(error(x, encoded(sharp)))
    assert errors[0] < min(0.6 * error(blurred, encoded(sharp)), 0.9 * errors[1])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("info absent.h5", "No such file"),
        ("info .", "no TIFF files"),
        ("reconstruct scan.h5 out.xyz", "must end in"),
        ("reconstruct scan.h5 scan.h5 --overwrite", "is the input"),
        ("reconstruct scan.h5 absent/out.tif", "does not exist"),
        ("reconstruct scan.h5 out.tif --slices 99", "12 slices"),
        ("reconstruct scan.h5 out.tif --centre 99 --workers 1", "not on the detector"),
        ("reconstruct scan.h5 out.tif --workers 0", "--workers"),
        ("reconstruct scan.h5 out.tif --size 9999999", "GB"),
        ("deblur scan.h5 out.png --psf disc", "Cannot read scan.h5"),
    ],
)
def test_bad_input_gets_one_line(shell, tmp_path, line, words):
    code, _, message = shell(line)
    assert (code, message.count("\n"), words in message) == (1, 1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.h5"]


def test_the_help_imports_nothing_slow_and_needs_no_install_or_unicode(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    # Without site-packages there is no NumPy, and no record of an install.
    assert python("-S", "-m", "shr_largescale", "--version").stdout.strip() == shr.__version__
    assert "choosing alpha" in python("-S", "-m", "shr_largescale", "--help").stdout


def test_a_run_needs_no_unicode_and_no_record_of_an_install(shell, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(importlib.metadata, "version", None)
    assert not shell("reconstruct scan.h5 out.tif --slices 2 --alpha 1")[0]
    assert b"alpha is 1." in stream.buffer.getvalue()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("info views.tif", "Pass --angles, as FIRST:LAST"),
        ("info views.tif --angles 0:180", "Pass --flats, or --line-integrals if"),
        ("reconstruct scan.h5 out.tif --centre 99", "--centre 99 is not"),
        (
            "reconstruct scan.h5 out.tif --slices 2 --alpha 1 --max-memory 1k",
            "--max-memory 1000 is",
        ),
        ("info size=3.h5", "size=3.h5"),
    ],
)
def test_remedies_are_worded_for_the_shell(shell, line, words):
    with h5py.File("scan.h5") as file:
        tifffile.imwrite("views.tif", file["exchange/data"][()])
    assert words in shell(line)[2]


def test_a_remedy_survives_a_worker_and_a_prefix():
    warning = shr.InputWarning(Message("Pass ", Setting("flats", False), "."))
    message = Message("Slice 3: ", pickle.loads(pickle.dumps(warning)))
    assert message == "Slice 3: Pass flats=False."
    assert message.worded(lambda setting: setting.name.upper()) == "Slice 3: Pass FLATS."


def test_a_failed_slice_keeps_the_advice_to_resume(shell):
    with h5py.File("scan.h5", "r+") as file:
        file["exchange/data"][:, 0] = np.nan
    code, _, message = shell("reconstruct scan.h5 out.tif --slices :2 --alpha 1 --workers 1")
    assert code == 1
    assert message.endswith(
        "no finite value. What is finished is kept: run the same command with --resume.\n"
    )
