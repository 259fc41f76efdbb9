"""ADMM for a convolution, whose move of x is exact in the Fourier basis.

Ax is split off too, so that masks, weights, the unknown rim and the misfit act point by point
(Almeida and Figueiredo, 2013; Matakos, Ramani and Fessler, 2013). The move of x is that for a
periodic grid which holds x. Its matrix is no smaller than the true one, so ADMM converges to the
true minimiser (Fazel, Pong, Sun and Tseng, 2013).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.fft
import scipy.ndimage

from ...arrays.missing import nearest_known
from ...arrays.threads import thread_count
from ...terms.base import Array
from .admm import ADMM, PENALTY_BIAS, Split
from .objective import Objective, Point, Weights

_RELAXATION = 1.7
# The misfit has the curvature 1, but where there are no data x has only about ρ, the weight on Lx.
# The weight on Ax is a multiple of the geometric mean. That multiple falls as the sweeps go on,
# since the frame settles first and the rim last.
_FIRST_MULTIPLE, _LAST_MULTIPLE = 20, 0.5
# Below this weight x oscillates. The second is for a grid with hardly any data, as in a deep stack.
_LEAST_WEIGHT, _LEAST_WEIGHT_IF_EMPTY = 0.03, 0.35
_FIRST_ALPHA = 0.1  # of that for a constant x


@dataclass(frozen=True, eq=False)
class FourierADMM(ADMM):
    inverse: Array | None = None
    """The inverse of the matrix of the move, at each frequency."""
    inverted: Weights | None = None
    """The weights for which that holds."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> Self:
        state = super().start(objective, at, None)
        at = objective.point(_blurred_start(objective, at.x))
        steps = (split.step if split else 0.5 for split in state.splits)
        box, misfit, penalty = map(Split.start, steps, at)
        splits = state.splits[0] and box, misfit, state.splits[2] and penalty
        return cls(at, alpha or _FIRST_ALPHA * state.alpha, splits)

    def stepped(self, objective: Objective) -> Self:
        assert objective.convolution
        state = self.swept(objective)
        (grid, frame, transfer, symbols, gains), x = objective.convolution, state.at.x
        mu, nu, rho = weights = state.weights
        inverse = state.inverse
        if weights != state.inverted:
            inverse = 1 / (nu * symbols[0] + rho * symbols[1] + (mu + np.finfo(x.dtype).eps * rho))
        descent = objective.L.adjoint(state.pull(2))
        if objective.box:
            descent += state.pull(0)
        pull = state.pull(1)
        if gains is not None:
            np.divide(pull, gains, out=pull, where=gains > 0)
        waves = _to_waves(pull.reshape(len(x), *frame), grid)
        waves *= transfer[1]
        waves += _to_waves(descent, grid)
        waves *= inverse
        image = _from_waves(waves * transfer[0], grid, frame)
        residual = image.reshape(-1) if gains is None else image.reshape(-1) * gains
        residual += state.at.residual
        x = x + _from_waves(waves, grid, x.shape[1:])
        at = Point(x, residual, objective.L.forward(x))
        return replace(state, at=at, inverse=inverse, inverted=weights)

    def swept(self, objective: Objective) -> Self:
        assert objective.convolution
        grid, frame, *_, gains = objective.convolution
        factors = 1, 1 if gains is None else gains**2, 1
        parts = zip(self.splits, objective.terms, self.at, factors, strict=True)
        splits = tuple(
            s.swept(t, image, _RELAXATION, f) if s and t else None for s, t, image, f in parts
        )
        state = replace(self, splits=splits, sweeps=self.sweeps + 1).rebalanced(
            (1, 0, PENALTY_BIAS)
        )
        (box, misfit, penalty), (_, nu, rho) = state.splits, state.weights
        empty = 1 - math.prod(frame) / math.prod(grid)
        wanted = max(_LAST_MULTIPLE, _FIRST_MULTIPLE / state.sweeps) * math.sqrt(rho)
        factor = min(max(wanted, _LEAST_WEIGHT, _LEAST_WEIGHT_IF_EMPTY * empty**2), 1) / nu
        if not misfit or 2 / 3 < factor < 1.5:
            return state
        return replace(state, splits=(box, misfit.heavier(factor), penalty))


def _blurred_start(objective: Objective, constant: Array) -> Array:
    """Return the data, moved to where their light came from and continued past their edges.

    From a constant, x would get a step at the edge of the data, which takes long to die away.
    """
    assert objective.convolution
    grid, frame, transfer, _, gains = objective.convolution
    kernel = abs(scipy.fft.irfftn(transfer[1], grid))
    gain = transfer[0].flat[0].real
    if abs(gain) < 0.5 * kernel.sum():
        return constant
    values = objective.y.reshape(len(constant), *frame) / gain
    if gains is not None:
        gains = gains.reshape(values.shape)
        values = np.divide(values, gains, out=np.zeros_like(values), where=gains > 0)
        for column, missing in zip(values, gains == 0, strict=True):
            column[...] = nearest_known(column, missing)
    for axis, n in enumerate(grid):
        profile = np.moveaxis(kernel, axis, 0).reshape(n, -1).sum(axis=1)
        rim = constant.shape[axis + 1] - frame[axis]
        shift = round(np.average(np.arange(n), weights=profile)) if rim else 0
        values = values.take(np.arange(frame[axis] + rim) - shift, axis + 1, mode="clip")
    # α must come from above. With a noisy x, it could settle where x fits all of the noise.
    values = scipy.ndimage.uniform_filter(values, (1, *[3] * len(grid)))
    return objective.box.prox(values) if objective.box else values


# One axis at a time, so that rows of padding, and rows that will be cut, are not transformed.
def _to_waves(x: Array, grid: tuple[int, ...]) -> Array:
    x = scipy.fft.rfft(x, grid[-1], workers=_workers(x))
    for axis in range(len(grid) - 1, 0, -1):
        x = scipy.fft.fft(x, grid[axis - 1], axis, overwrite_x=True, workers=_workers(x))
    return x


def _from_waves(x: Array, grid: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    for axis in range(1, len(grid)):
        x = scipy.fft.ifft(x, axis=axis, overwrite_x=True, workers=_workers(x))
        x = x[(slice(None),) * axis + (slice(shape[axis - 1]),)]
    return scipy.fft.irfft(x, grid[-1], overwrite_x=True, workers=_workers(x))[..., : shape[-1]]


def _workers(x: Array) -> int:
    return min(thread_count(), 1 + x.size // 2**16)
