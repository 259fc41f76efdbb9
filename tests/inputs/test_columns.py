"""Several right-hand sides, against one block-diagonal matrix."""

import numpy as np
import pylops
import pytest
import scipy.linalg

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import distance, gaussian, make, tikhonov

MATRIX, Y = make()
RNG = np.random.default_rng(0)
DATA = Y[:, None] * [1, -2, 0] + 0.01 * gaussian(RNG, (40, 3)) * [1, 1, 0]
A = pylops.MatrixMult(MATRIX)
A.dims, A.dimsd = (5, 6), (10, 4)


@pytest.mark.parametrize("rule", ["qo-sh1", "hd", rules.Discrepancy(0.1)], ids=str)
def test_one_alpha_as_for_the_block_diagonal_problem(solve, rule):
    result = solve(A, DATA.reshape(10, 4, 3), 0.01, rule=rule)
    blocks = scipy.linalg.block_diag(*[MATRIX] * 3)
    dense = shr.dense.solve(blocks, DATA.T.ravel(), 0.01, rule=rule, norm=result.norm)
    assert result.alpha_bracket[0] / 1.0001 <= dense.alpha <= result.alpha_bracket[1] * 1.0001
    assert result.x.shape == (5, 6, 3)
    exact = np.transpose([tikhonov(MATRIX, y, result.alpha) for y in DATA.T])
    assert distance(result.x, exact) <= result.x_error_bound + 1e-12 <= 1e-3
    assert solve(A, DATA, 0.01, rule=rule).x.shape == (30, 3)


@pytest.mark.parametrize("shape", [(), (4,), (10, 4), (40,), (3,), (10, 4, 3), (40, 3)], ids=str)
def test_weights_masks_and_x0_for_all_columns_or_for_each(solve, shape):
    weights, x0 = RNG.uniform(1, 3, shape), 0.1 * gaussian(RNG, (5, 6, 3))
    w = weights.reshape((10, 4, -1) if np.size(weights) > 4 else (4, 1) if shape == (4,) else -1)
    w = np.broadcast_to(w, (10, 4, 3)).reshape(40, 3).copy()
    y = np.ma.array(DATA.copy())
    y[7, 1], w[7, 1] = np.ma.masked, 0
    P = np.diag(np.linspace(1, 2, 30))
    result = solve(A, y, weights=weights, x0=x0, prior=P, rule=rules.Fixed(0.01))
    exact = [
        g + P @ tikhonov(v[:, None] * MATRIX @ P, v * (data - MATRIX @ g), 0.01)
        for v, g, data in zip(w.T, x0.reshape(30, 3).T, DATA.T, strict=True)
    ]
    assert distance(result.x, np.transpose(exact)) <= 1e-3


def test_messages():
    with pytest.raises(ValueError, match=r"last axis: np.moveaxis\(y, 0, -1\)"):
        shr.solve(A, DATA.T)
    bad = DATA.reshape(10, 4, 3).copy()
    bad[2, 3, 1] = np.nan
    with pytest.raises(ValueError, match=r"index \(2, 3, 1\)"):
        shr.solve(A, bad)
    with pytest.raises(ValueError, match="broadcasts both"):
        shr.solve(A, np.ones((10, 4, 4)), weights=np.ones(4))
