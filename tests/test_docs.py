"""Run every Python snippet in the README, the docs and the docstrings."""

import doctest
import re

import matplotlib.pyplot as plt
import pytest

import shr_largescale as shr

from .helpers import ROOT, python


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if snippets(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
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


@pytest.mark.parametrize("module", [shr.one_call, shr.norms])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed


def test_the_manual_gives_the_constants_that_the_rules_use():
    text = (ROOT / "docs" / "rules.md").read_text(encoding="utf-8")
    for kind in (shr.rules.SH1, shr.rules.SH2):
        for psi, (D, gamma) in kind._defaults.items():
            assert f"| `{psi}-{kind.__name__.lower()}` | {D:g} | {gamma:g} |" in text
