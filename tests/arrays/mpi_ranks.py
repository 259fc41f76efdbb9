"""The two-rank side of test_mpi.py: mpiexec -n 2 python -m tests.arrays.mpi_ranks SCENARIO."""

import sys
import warnings

import numpy as np
import pylops
import pylops_mpi
import pytest
import scipy.linalg
from mpi4py import MPI
from pylops_mpi import DistributedArray, Partition

import shr_largescale as shr

from ..helpers import distance, make

COMM = MPI.COMM_WORLD
RANK = COMM.rank
A, Y = make(41, 30)
ROWS = [slice(0, 13), slice(13, 41)][RANK]  # unlike the even split that y gets


def scatter(array):
    return DistributedArray.to_dist(array)


def copy_to_all(array):
    return DistributedArray.to_dist(array, partition=Partition.BROADCAST)


def stacked(block=None):
    return pylops_mpi.MPIVStack([block or pylops.MatrixMult(A[ROWS])])


def compare(operator, y, matrix, data, spread=None, **options):
    """Solve on two ranks with gathering forbidden, and compare with one process."""
    spread = spread or {}
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(DistributedArray, "asarray")
        result = shr.solve(operator, y, eta_rel=0.01, **options | spread)
    serial = shr.solve(matrix, data, eta_rel=0.01, **options)
    assert isinstance(result.x, DistributedArray)
    assert result.status == serial.status
    assert result.alpha_bracket[0] <= serial.alpha_bracket[1]
    assert serial.alpha_bracket[0] <= result.alpha_bracket[1]
    assert distance(result.x.asarray(), serial.path.solution(result.alpha)) < 2e-3
    assert len(set(COMM.allgather((result.alpha, result.iterations, result.x_error_bound)))) == 1
    return result


def answers():
    for options in ({}, {"rule": "hd-sh1"}, {"rule": "gcv"}, {"max_memory": 800}):
        result = compare(stacked(), scatter(Y), A, Y, **options)
    assert isinstance(result.path.solution(0.1), DistributedArray)

    weights, x0, gain = np.linspace(0, 2, 41), np.full(30, 0.1), np.linspace(1, 0.5, 30)
    prior = pylops_mpi.MPILinearOperator(pylops.Diagonal(gain))
    spread = {"weights": scatter(weights), "x0": copy_to_all(x0), "prior": prior}
    compare(stacked(), scatter(Y), A, Y, spread, weights=weights, x0=x0, prior=np.diag(gain))

    blocks, parts = zip(*(make(20, 12 + i, complex_=True, seed=i) for i in (0, 1)), strict=True)
    operator = pylops_mpi.MPIBlockDiag([pylops.MatrixMult(blocks[RANK], dtype=complex)])
    data = np.concatenate(parts)
    result = compare(operator, scatter(data), scipy.linalg.block_diag(*blocks), data)
    assert result.x.local_shape == (12 + RANK,)

    image = np.random.default_rng(0).standard_normal((9, 5))
    options = {"rule": shr.rules.Fixed(0.1)}
    operator, serial = pylops_mpi.MPIFirstDerivative((9, 5)), pylops.FirstDerivative((9, 5), axis=0)
    assert compare(operator, scatter(image), serial, image, **options).x.global_shape == (9, 5)

    assert shr.solve(stacked(), scatter(0 * Y)).status == "zero_data"


def errors():
    y = Y.copy()
    y[30] = np.nan
    with pytest.raises(ValueError, match="nan at index 30"):
        shr.solve(stacked(), scatter(y))
    with pytest.raises(ValueError if RANK else RuntimeError, match="eta=-1"):
        shr.solve(stacked(), scatter(Y), -1 if RANK else 0.1)
    with pytest.raises(TypeError, match="or neither"):
        shr.solve(stacked(), Y)

    calls = []

    def forward(x):
        calls.append(None)
        if RANK == 1 and len(calls) == 4:
            raise OSError("disk gone")
        return A[ROWS] @ x

    solver = shr.Solver(stacked(pylops.FunctionOperator(forward, A[ROWS].T.dot, *A[ROWS].shape)))
    solver.setup(scatter(Y))
    with pytest.raises(OSError if RANK else RuntimeError, match="disk gone"):
        solver.run()
    solver.run()
    assert solver.finalize().alpha == shr.solve(stacked(), scatter(Y)).alpha

    callback = (lambda state: state.iterations == 3) if RANK else None
    result = shr.solve(stacked(), scatter(Y), callback=callback)
    assert (result.status, result.iterations) == ("stopped", 3)


def tools():
    assert shr.operator_norm(stacked()) == pytest.approx(1)
    assert shr.operator_norm(stacked().H) == pytest.approx(1)
    other = stacked(pylops.MatrixMult(1.1 * A[ROWS]))
    assert shr.estimate_eta(stacked(), [other]) == pytest.approx(0.1)

    options = {"weights": np.linspace(1, 2, 41), "x0": 0.1, "rule": "hd-sh1"}
    result = compare(stacked(), scatter(Y), A, Y, **options)
    drawn = shr.plot.solutions(result, factors=(1, 10)).lines[0].get_ydata()
    assert np.array_equal(drawn, result.x.asarray())

    stopper = pylops.optimization.callback.CostToDataCallback(0.1)
    result = shr.Solver(stacked(), [stopper]).solve(scatter(Y), rule=shr.rules.Fixed(1e-4))
    assert result.status == "stopped"
    assert np.linalg.norm(A @ result.x.asarray() - Y) < 0.1 * np.linalg.norm(Y)


def printing():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shr.solve(stacked(), scatter(Y), maxiter=3, show=True)
    assert len(caught) == (RANK == 0)


def stuck():
    """Rank 1 fails while rank 0 waits inside the operator's own sum."""
    from shr_largescale.arrays import distributed

    distributed._PATIENCE = 0.5

    def adjoint(y):
        if RANK:
            raise OSError("disk gone")
        return A[ROWS].T @ y

    shr.solve(stacked(pylops.FunctionOperator(A[ROWS].dot, adjoint, *A[ROWS].shape)), scatter(Y))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
        COMM.Barrier()
    if RANK == 0:
        print("finished")
