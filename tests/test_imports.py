"""The library is imported on first use, and nothing may depend on the way in."""

import pytest

import shr_largescale as shr

from .helpers import ROOT, python


def test_every_public_name_is_there():
    assert all(getattr(shr, name) is not None and name in dir(shr) for name in shr.__all__)
    with pytest.raises(AttributeError, match="slove"):
        _ = shr.slove


def test_pickles_keep_their_form_if_only_submodules_were_imported():
    code = """
import pickle, pickletools, numpy as np
from shr_largescale.dense import solve
data = pickle.dumps(solve(np.diag([1, 0.1, 0.01]), np.ones(3), rule="qo"))
print(*{arg for _, arg, _ in pickletools.genops(data) if "shr_largescale" in str(arg)})
"""
    assert python("-c", code).stdout.split() == ["shr_largescale.storage"]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/*.pickle")), ids=lambda path: path.name)
def test_a_released_pickle_opens_in_a_process_that_imported_nothing(path):
    run = python("-c", f"import pickle; pickle.load(open({str(path)!r}, 'rb'))")
    assert run.returncode == 0, run.stderr
