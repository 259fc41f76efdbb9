"""The deblurring example, on its own photograph and on a user's."""

import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
import skimage

from ..helpers import ROOT


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["deblurring.py", *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / "deblurring.py"))

    yield run
    plt.close("all")


def ratios(output):
    errors = re.findall(r"error (\S+) before and (\S+)", output)
    return [float(after) / float(before) for before, after in errors]


def test_grey_and_colour_both_improve(example, capsys):
    example("--size", 64, "--output", "out.png")
    assert [ratio < 0.8 for ratio in ratios(capsys.readouterr().out)] == [True, True]
    assert plt.imread("out.png")[..., :3].std() > 0.05


def test_a_scene_of_ones_own(example, capsys):
    skimage.io.imsave("own.png", skimage.data.camera()[:300])
    example("own.png", "--size", 48, "--width", 1.5)
    assert [ratio < 0.9 for ratio in ratios(capsys.readouterr().out)] == [True]


def test_a_picture_that_is_already_blurred(example):
    scene, frame = skimage.data.camera() / 255, np.s_[100:160, 200:280]
    blurred = skimage.filters.gaussian(scene, 2.6)[frame]
    skimage.io.imsave("own.png", skimage.util.img_as_ubyte(blurred))
    x = example("own.png", "--blurred")["x"]
    assert np.linalg.norm(x - scene[frame]) < 0.9 * np.linalg.norm(blurred - scene[frame])


@pytest.mark.parametrize(
    ("argument", "message"), [("absent.png", "cannot read absent.png"), ("--blurred", "needs an")]
)
def test_a_missing_picture_is_named(example, capsys, argument, message):
    with pytest.raises(SystemExit):
        example(argument)
    assert message in capsys.readouterr().err
