"""shr reconstruct --back-project."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

import shr_largescale as shr
from shr_largescale.imaging.tomography.back_projectors import BackProjector

from .test_nothing_is_lost import as_format_1, contents

RUN = "reconstruct scan.h5 out.tif --slices 4:7 --centre 20.4 --workers 1 --quiet"


def test_the_output_is_that_of_the_library(shell):
    line = "reconstruct scan.h5 out.h5 --back-project --slices 2:7:2 --binning 2 --workers 1"
    code, out, message = shell(line)
    assert (code, message) == (0, "")
    assert all(words in out for words in ("3/3", "axis is at bin 20.4", "back-projection"))
    scan = shr.imaging.read_scan("scan.h5")
    expected = shr.imaging.back_project(scan, slices=[2, 4, 6], size=20, spacing=0.5)
    with h5py.File("out.h5") as file:
        np.testing.assert_array_equal(file["data"], expected)
        assert file["data"].attrs["element_size_um"] == pytest.approx([1.3] * 3)
        record = json.loads(file["data"].attrs["shr_largescale"])
    assert record["settings"]["back_project"]
    assert record["result"]["centre"] == pytest.approx(20.4, abs=0.05)


def test_preview(shell):
    assert not shell(f"{RUN} --back-project --preview")[0]
    assert np.asarray(Image.open("out.png")).std() > 20
    assert not Path("out.tif").exists()


@pytest.mark.parametrize(
    "flag",
    ["--alpha 1", "--alpha 0", "--rtol 0.1", "--no-clean", "--allow-negative", "--max-memory 1G"],
)
def test_a_flag_that_would_do_nothing_is_refused(shell, flag):
    code, _, message = shell(f"{RUN} --back-project {flag}")
    assert (code, f"does not go with {flag.split()[0]}:" in message) == (1, True)
    assert list(contents()) == [Path("scan.h5")]


def test_nothing_is_replaced(shell):
    Path("out.tif").write_text("mine")
    before = contents()
    assert "Pass --overwrite" in shell(f"{RUN} --back-project")[2]
    assert "is the input" in shell("reconstruct scan.h5 scan.h5 --back-project --overwrite")[2]
    assert contents() == before


@pytest.mark.parametrize("release", ["this", "another"])
def test_a_resumed_run_does_only_the_rest(shell, interrupted, monkeypatch, release):
    line = f"{RUN} --back-project"
    assert not shell(line.replace("out.tif", "unbroken.tif"))[0]
    interrupted(line)
    if release == "another":
        as_format_1()
    done, work = [], BackProjector.__call__

    def noted(self, task):
        done.extend(task.part.kept)
        return work(self, task)

    monkeypatch.setattr(BackProjector, "__call__", noted)
    assert shell(f"{line} --resume")[::2] == (0, "")
    assert done == {"this": [5, 6], "another": [4, 5, 6]}[release]  # One is done again, as a check.
    np.testing.assert_array_equal(tifffile.imread("out.tif"), tifffile.imread("unbroken.tif"))


def test_the_two_methods_are_never_mixed_in_one_output(shell, interrupted):
    interrupted(f"{RUN} --back-project")
    assert "another back_project" in shell(f"{RUN} --resume")[2]
    # A run from before there was a choice does not list the setting.
    path = Path("out.tif.partial/settings.json")
    header = json.loads(path.read_text())
    del header["settings"]["back_project"]
    path.write_text(json.dumps(header))
    assert "another back_project" in shell(f"{RUN} --back-project --resume")[2]


def test_a_failed_slice_keeps_the_others(shell):
    with h5py.File("scan.h5", "r+") as file:
        file["exchange/data"][:, 4] = np.nan
    code, _, message = shell(f"{RUN} --back-project")
    assert code == 1
    assert message.endswith(
        "no finite value. What is finished is kept: run the same command with --resume.\n"
    )
    assert np.load("out.tif.partial/values.npy").any(axis=(1, 2)).tolist() == [False, True, True]
