import os
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")
# Tests run side by side on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import shr_largescale as shr


@pytest.fixture(scope="session", autouse=True)
def quick_children():
    """PyLops would spend seconds on importing JAX, in each process that a test starts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_PYLOPS", "0")
        yield


@pytest.fixture(params=[shr.solve, shr.dense.solve], ids=["krylov", "dense"])
def solve(request):
    return request.param


@pytest.fixture
def scan():
    """Find a real scan in $SHR_DATA, or in shared/data beside the checkout."""
    folder = Path(os.environ.get("SHR_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not distributed with the project; put it in $SHR_DATA")
        return folder / name

    return find
