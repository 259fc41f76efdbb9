"""Run every Python snippet in the README, the docs and the docstrings."""

import doctest
import re

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.ndimage

import shr_largescale as shr
from shr_largescale.terms import own, sparsity

from .helpers import ROOT, python


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if snippets(page)]


def users_data():
    """Small stand-ins for the scan file and the photograph that the README's reader has."""
    problem = shr.problems.parallel_beam(24, 40, rng=0)
    with h5py.File("tooth.h5", "w") as file:
        file["exchange/data"] = 1000 * np.exp(-problem.y[:, None] / 10)
        file["exchange/data_white"] = np.full((1, 1, problem.y.shape[1]), 1000.0)
        file["exchange/theta"] = 4.5 * np.arange(40)
    grey = scipy.ndimage.uniform_filter(shr.problems.phantom(24), 3)[..., None]
    return {
        "image": np.random.default_rng(0).normal([0.5, 1, 2] * grey, 0.01),
        "psf": np.ones((3, 3)) / 9,
    }


def marked(page):
    """A page that starts MPI ranks spends most of its time on their imports."""
    is_slow = any("import pylops_mpi" in code for code in snippets(page))
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", [marked(page) for page in PAGES])
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = users_data() if page.name == "README.md" else {}
    for code in snippets(page):
        if "import pylops_mpi" in code:
            run = python("-m", "mpi4py", "-c", code, ranks=2)
            assert run.returncode == 0, run.stderr
            continue
        if "import jax" in code:
            pytest.importorskip("jax")
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    assert names["result"].converged


@pytest.mark.parametrize(
    "module", [shr.one_call, shr.norms, shr.calibration.calibrate, own, sparsity]
)
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed


def test_the_manual_gives_the_constants_that_the_rules_use():
    text = (ROOT / "docs" / "rules.md").read_text(encoding="utf-8")
    for kind in (shr.rules.SH1, shr.rules.SH2):
        for psi, (D, gamma) in kind._defaults.items():
            assert f"| `{psi}-{kind.__name__.lower()}` | {D:g} | {gamma:g} |" in text
