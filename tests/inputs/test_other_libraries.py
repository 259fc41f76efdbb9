"""Arrays and operators from the libraries that users have beside this one."""

import re

import h5py
import numpy as np
import pylops
import pytest

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import assert_solves, make

A, Y = make()
FIXED = rules.Fixed(1e-3)


@pytest.fixture(params=["netCDF4", "dask.array", "rows of dask.array"])
def lazily(request, tmp_path):
    """Turn a masked array into one that shows its mask only when it is read."""
    library = pytest.importorskip(request.param.split()[-1])
    if request.param == "dask.array":
        yield lambda array: library.from_array(array, chunks=7)
    elif request.param == "netCDF4":
        with library.Dataset(tmp_path / "data.nc", "w") as file:

            def store(array):
                axes = [file.createDimension(f"n{n}", n).name for n in array.shape]
                variable = file.createVariable("values", "f8", axes)
                variable[:] = array
                return variable

            yield store
    else:
        yield lambda array: [library.from_array(row) for row in array.reshape(len(array), -1)]


def holed(array):
    values = np.array(array, float)
    values[[3, 11]] = 1e30
    return np.ma.masked_equal(values, 1e30)


@pytest.mark.parametrize("name", ["y", "weights"])
def test_a_mask_that_appears_on_reading_drops_its_entries(solve, lazily, name):
    arguments = {"y": Y, "weights": np.ones(40)}
    arguments[name] = lazily(holed(arguments[name]))
    keep = ~holed(Y).mask
    assert_solves(solve(A, rule=FIXED, **arguments), A[keep], Y[keep])


@pytest.mark.parametrize(("name", "value"), [("x0", np.ones(30)), ("A", A)])
def test_such_a_mask_is_refused_where_it_has_no_meaning(lazily, name, value):
    with pytest.raises(ValueError, match=f"{name} has .*masked"):
        shr.solve(**{"A": A, "y": Y, name: lazily(holed(value))})


def test_operators_and_matrices_whose_dims_are_no_shape(solve, tmp_path):
    columns = np.arange(0, 30, 2)
    for operator in (pylops.MatrixMult(A), pylops.MatrixMult(A.T).H * 1.0):
        assert_solves(solve(operator.apply_columns(columns), Y), A[:, columns], Y)
    with h5py.File(tmp_path / "A.h5", "w") as file:
        assert_solves(solve(file.create_dataset("A", data=A), Y), A, Y)
    labelled = pytest.importorskip("xarray").DataArray(A, dims=("ray", "pixel"))
    assert_solves(solve(labelled, Y), A, Y)
    assert shr.operator_norm(labelled) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:::sigpy")
def test_the_wrapping_that_is_advised_for_sigpy_works():
    S = pytest.importorskip("sigpy").linop.MatMul((30, 1), 1j * A)
    y = (1j * Y)[:, None]
    with pytest.raises(TypeError, match="SigPy") as caught:
        shr.solve(S, y)
    recipe = re.search(r"as in (.*), and pass", str(caught.value))[1]
    operator = eval(recipe, {"S": S, "y": y, "np": np, "pylops": pylops})
    assert_solves(shr.solve(operator, y.ravel()), A, Y)


def test_a_torch_operator_is_told_what_to_pass():
    operator = object.__new__(pylops.TorchOperator)  # its constructor needs PyTorch
    with pytest.raises(TypeError, match="Pass the PyLops operator that you built it from"):
        shr.solve(operator, Y)
