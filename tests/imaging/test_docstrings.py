"""The examples in the docstrings of the one-call functions."""

import doctest

import pytest

from shr_largescale.imaging import deblurring, tomography
from shr_largescale.imaging.correct import centre, psf
from shr_largescale.imaging.io import scan
from shr_largescale.imaging.operators import cone


@pytest.mark.parametrize("module", [centre, cone, deblurring, psf, scan, tomography])
def test_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
