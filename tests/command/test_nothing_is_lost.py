"""The command replaces nothing that it read or did not write, and resumes only the same run."""

import json
import os
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.ndimage
import tifffile
import zarr

import shr_largescale as shr
from shr_largescale.imaging.deblurring import deblur
from shr_largescale.imaging.tomography import reconstruct

from ..helpers import ROOT, distance, python
from ..imaging.ellipses import noisy

QUICK = "--slices 4:6 --alpha 1 --no-clean --centre 20.4 --workers 1 --quiet"
RUN = f"reconstruct scan.h5 out.tif {QUICK}"


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def inputs(shell):
    """Write scan.h5 again as a folder, and as files that link to it in each of HDF5's ways."""
    Path("views/proj").mkdir(parents=True)
    with h5py.File("scan.h5") as file:
        data, flat = file["exchange/data"][()], file["exchange/data_white"][()]
    for number, frame in enumerate(data):
        tifffile.imwrite(f"views/proj/{number}.tif", frame)
    for name in ("views/flat.tif", "beam.tif", "image.tif"):
        tifffile.imwrite(name, flat)
    tifffile.imwrite("psf.tif", np.ones((3, 3)))
    np.savetxt("views/angles.txt", 4.5 * np.arange(40))
    data.tofile("raw.fits")
    with h5py.File("middle.h5", "w") as file:
        file["exchange"] = h5py.ExternalLink("scan.h5", "/exchange")
    with h5py.File("linked.h5", "w") as file:
        file["exchange"] = h5py.ExternalLink("middle.h5", "/exchange")
    layout = h5py.VirtualLayout(data.shape, data.dtype)
    layout[:] = h5py.VirtualSource("scan.h5", "exchange/data", data.shape)
    for name in ("virtual.h5", "external.h5"):
        with h5py.File(name, "w") as file:
            file["exchange/data_white"], file["exchange/theta"] = flat, 4.5 * np.arange(40)
            if name == "virtual.h5":
                file.create_virtual_dataset("exchange/data", layout)
            else:
                storage = [("raw.fits", 0, data.nbytes)]
                file.create_dataset("exchange/data", data.shape, data.dtype, external=storage)
    os.link("scan.h5", "hard.h5")
    os.symlink("scan.h5", "soft.h5")


@pytest.mark.parametrize(
    "line",
    [
        "reconstruct scan.h5 beam.tif --flats beam.tif",
        "reconstruct scan.h5 views/proj/3.tif --flats views/proj",
        "reconstruct views views/proj/3.tif",
        "reconstruct views views/flat.tif",
        "reconstruct linked.h5 scan.h5",
        "reconstruct linked.h5 middle.h5",
        "reconstruct virtual.h5 scan.h5",
        "reconstruct external.h5 raw.fits",
        "reconstruct scan.h5 hard.h5",
        "reconstruct soft.h5 scan.h5",
        "deblur image.tif psf.tif --psf psf.tif",
    ],
)
def test_nothing_that_was_read_is_replaced(shell, inputs, line):
    before = contents()
    code, _, message = shell(line + " --overwrite")
    assert (code, "is the input" in message) == (1, True)
    assert contents() == before


@pytest.mark.parametrize("flag", ["--overwrite", "--resume", "--overwrite --resume"])
def test_only_our_own_folders_are_removed(shell, flag):
    for version in (2, 3):
        zarr.open_group(f"theirs{version}.zarr", mode="w", zarr_format=version)["a"] = np.ones(3)
    assert not shell(RUN.replace("out.tif", "labelled.zarr"))[0]
    zarr.open_group("labelled.zarr", mode="a")["labels"] = np.ones(3)
    for name in ("a.tif.partial/notes.txt", "b.tif.partial/settings.json", "c.tif.partial"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text('{"format": 1}')
    before = contents()
    for target in ("theirs2.zarr", "theirs3.zarr", "labelled.zarr", "a.tif", "b.tif", "c.tif"):
        code, _, message = shell(f"{RUN.replace('out.tif', target)} {flag}")
        assert (code, "another OUT" in message) == (1, True)
    assert contents() == before


def test_a_strangers_file_in_our_folder_is_left(shell, interrupted):
    interrupted(RUN)
    Path("out.tif.partial/notes.txt").write_text("mine")
    assert not shell(RUN + " --overwrite")[0]
    assert contents("out.tif.partial") == {Path("out.tif.partial/notes.txt"): b"mine"}


@pytest.mark.parametrize("existed", [False, True])
def test_a_file_that_appears_during_the_run_is_not_replaced(shell, during, existed):
    if existed:
        Path("out.tif").write_text("old")
    code, _, message = during(RUN + " --overwrite", lambda: Path("out.tif").write_text("theirs"))
    assert (code, Path("out.tif").read_text()) == (1, "theirs")
    assert "out.tif.partial/output.tif" in message
    Path("out.tif").unlink()
    assert not shell(RUN + " --resume")[0]
    assert tifffile.imread("out.tif").any(axis=(1, 2)).all()


@pytest.mark.parametrize("flag", ["", "--overwrite", "--resume"])
def test_a_second_run_is_refused_while_the_first_is_at_work(shell, during, flag):
    """That a killed run's lock is not in the way is tested with the kill."""
    second = []
    assert not during(RUN, lambda: second.extend(shell(f"{RUN} {flag}")))[0]
    assert (second[0], "Another run is at work" in second[2]) == (1, True)
    assert tifffile.imread("out.tif").any(axis=(1, 2)).all()
    assert not Path("out.tif.partial").exists()


@pytest.mark.parametrize(
    ("scan", "changed"),
    [
        ("views", "views/angles.txt"),
        ("views", "views/proj/7.tif"),
        ("linked.h5", "scan.h5"),
        ("virtual.h5", "scan.h5"),
    ],
)
def test_a_changed_file_is_not_resumed(shell, inputs, interrupted, scan, changed):
    line = RUN.replace("scan.h5", scan)
    interrupted(line)
    state = os.stat(changed)
    os.utime(changed, (0, 0))
    code, _, message = shell(line + " --resume")
    assert (code, f"{changed} has changed" in message) == (1, True)
    os.utime(changed, ns=(state.st_atime_ns, state.st_mtime_ns))
    assert not shell(line + " --resume")[0]


def test_a_file_that_changes_during_the_run_is_named(during):
    assert "scan.h5 has changed" in during(RUN, lambda: os.utime("scan.h5", (0, 0)))[2]


def test_an_output_among_the_views_is_not_taken_for_them(shell, inputs, interrupted):
    line = f"reconstruct views views/out.tif {QUICK}"
    interrupted(line)
    assert shell(line + " --resume")[::2] == (0, "")
    assert shell(line + " --overwrite")[::2] == (0, "")


@pytest.fixture
def cone(shell):
    """Write a cone of 32 rows as Nikon does, and return the command for it."""
    angles = np.radians(15 * np.arange(24))
    A = shr.imaging.ConeBeam((32, 16, 16), -angles, (32, 16), 200)
    x = shr.problems.phantom(16) * np.linspace(0.1, 0.3, 32)[:, None, None]
    Path("cone").mkdir()
    for number, view in enumerate(noisy(A @ x)):
        tifffile.imwrite(f"cone/part_{number}.tif", 1e4 * np.exp(-view))
    Path("cone/part.xtekct").write_text(
        "[XTekCT]\nSrcToObject=10\nSrcToDetector=40\nDetectorPixelSizeX=0.2\nProjections=24\n"
        "AngularStep=15\nWhiteLevel=10000"
    )
    return "reconstruct cone out.tif --alpha 0.03 --no-clean --centre 7.5 --workers 1 --quiet"


def as_format_1():
    path = Path("out.tif.partial/settings.json")
    header = json.loads(path.read_text())
    path.write_text(json.dumps({"format": 1, "version": "0.3.0", "settings": header["settings"]}))
    for entry in path.parent.glob("*.pickle"):
        entry.write_bytes(pickle.dumps(pickle.loads(entry.read_bytes())["outcome"]))


@pytest.mark.parametrize("is_old", [False, True], ids=["format 2", "format 1"])
@pytest.mark.parametrize("kind", ["slabs", "tiles"])
def test_a_run_that_is_resumed_with_more_memory(
    shell, interrupted, cone, monkeypatch, kind, is_old
):
    module, line, memory = reconstruct, cone, 2.2e6
    if kind == "tiles":
        sharp = 1 + shr.problems.phantom(80)
        tifffile.imwrite("in.tif", scipy.ndimage.uniform_filter(sharp, 3).astype("f4"))
        tifffile.imwrite("psf.tif", np.ones((3, 3)))
        module, line, memory = deblur, "deblur in.tif out.tif --psf psf.tif --alpha 1e-3", 1e6
    with monkeypatch.context() as patch:
        patch.setattr(module, "default_budget", lambda _: memory)
        assert not shell(line.replace("out.tif", "unbroken.tif"))[0]
        interrupted(line)
    assert 0.1 < np.mean(np.load("out.tif.partial/values.npy") != 0) < 0.6
    if is_old:
        as_format_1()
    assert not shell(line + " --resume")[0]
    x, unbroken = tifffile.imread("out.tif"), tifffile.imread("unbroken.tif")
    assert distance(x, unbroken) <= (0.03 if is_old else 0)


def test_a_resumed_run_says_if_its_parts_need_more_than_the_memory(shell, interrupted, cone):
    interrupted(cone)
    assert "cut into larger parts" in shell(cone + " --resume --max-memory 2.2M")[2]


def test_an_older_run_that_read_its_input_differently_is_solved_again(shell, interrupted):
    """So it is with Nikon's angles, whose sign mirrors the picture."""
    assert not shell(RUN.replace("out.tif", "unbroken.tif"))[0]
    interrupted(RUN)
    as_format_1()
    np.save("out.tif.partial/values.npy", np.load("out.tif.partial/values.npy")[:, ::-1])
    assert "solved again" in shell(RUN + " --resume")[2]
    np.testing.assert_array_equal(tifffile.imread("out.tif"), tifffile.imread("unbroken.tif"))


def test_an_older_run_whose_views_have_changed_is_solved_again(shell, inputs, interrupted):
    line = RUN.replace("scan.h5", "views")
    interrupted(line)
    as_format_1()
    os.utime("views/proj/7.tif", (2**32, 2**32))
    assert "7.tif has changed" in shell(line + " --resume")[2]
    assert tifffile.imread("out.tif").any(axis=(1, 2)).all()


def test_outcomes_that_an_older_run_adds_to_ours_do_not_count(shell, interrupted):
    """That release takes no lock, and writes its values to a file that we have removed."""
    interrupted(RUN)
    shutil.copy(ROOT / "tests/unfinished_format_1/0.pickle", "out.tif.partial/5.pickle")
    assert not shell(RUN + " --resume")[0]
    assert tifffile.imread("out.tif").any(axis=(1, 2)).all()


def test_an_unfinished_run_of_format_2_is_resumed(shell):
    """The folder has the first of two slices, with a warning. Never write it again."""
    shutil.copytree(ROOT / "tests" / "unfinished_format_2", "out.tif.partial")
    first = np.load("out.tif.partial/values.npy")[0]
    code, _, message = shell(
        "reconstruct scan.h5 out.tif --slices :2 --size 8 --workers 1 --resume"
    )
    assert (code, message) == (0, "shr: warning: Slice 0: Pass --size 8.\n")
    x = tifffile.imread("out.tif")
    np.testing.assert_array_equal(x[0], first)
    assert x[1].any()


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
@pytest.mark.slow
def test_a_disk_that_fills_under_any_format_is_an_error(shell):
    """The process may write no file that is larger than values.npy."""
    code = f"""
import resource, os
from shr_largescale.command.main import main
os.chdir({os.getcwd()!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (128 + 2 * 40 * 40 * 4,) * 2)
for suffix in "h5", "tif", "ome.tif", "fits":
    print(main({RUN!r}.replace("out.tif", "out." + suffix).split()))
"""
    run = python("-B", "-c", code)
    assert (run.returncode, run.stdout.split()) == (0, ["1"] * 4), run.stderr
    assert run.stderr.count("--resume") == 4
    assert not shell(RUN.replace("out.tif", "out.h5") + " --resume")[0]
