"""ADMM for a convolution, whose move of x is exact in the Fourier basis.

Ax is split off too, so that masks, weights, the unknown rim and the misfit act point by point
(Almeida and Figueiredo, 2013; Matakos, Ramani and Fessler, 2013). With the weights μ, ν and ρ of
the three splits, the move of x is

    (μ + ν|h|² + ρe)⁻¹ times minus half the gradient,

where h is the transfer function and e the symbol of L*L, on a periodic grid that holds x. That
matrix is no smaller than the true one, so ADMM converges to the true minimiser (Fazel, Pong, Sun
and Tseng, 2013).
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
from .admm import ADMM, BOX, MISFIT, PENALTY, PENALTY_BIAS, Split
from .objective import Objective, PeriodicForm, Point, Weights

_RELAXATION = 1.7
# The misfit has the curvature 1, but where there are no data x has only about ρ, the weight on Lx.
# The weight on Ax is a multiple of the geometric mean. That multiple falls as the sweeps go on,
# since the frame settles first and the rim last.
_FIRST_MULTIPLE = 20
_LAST_MULTIPLE = 0.5
# Below this weight x oscillates. The second is for a grid with hardly any data, as in a deep stack.
_LEAST_WEIGHT = 0.03
_LEAST_WEIGHT_IF_EMPTY = 0.35
# The run starts nearer to the minimiser than `ADMM` does, and with this share of its first α.
_FIRST_ALPHA = 0.1
# An FFT gets one more thread for each time that it has this many entries.
_ENTRIES_A_THREAD = 2**16


@dataclass(frozen=True, eq=False)
class FourierADMM(ADMM):
    """The state of the iteration. Each step is one sweep and one exact move of x."""

    inverse: Array | None = None
    """The inverse of the matrix of the move, at each frequency."""
    inverted: Weights | None = None
    """The weights for which ``inverse`` was computed."""

    @classmethod
    def start(cls, objective: Objective, at: Point, alpha: float | None) -> Self:
        """Start from the blurred data, unless they say little about x. ``at`` is a constant."""
        state = super().start(objective, at, None)
        splits = state.splits._replace(misfit=Split.start(0.5, at.residual))
        state = replace(state, splits=splits, alpha=alpha or _FIRST_ALPHA * state.alpha)
        return state.moved_to(objective.point(_blurred_start(objective, at.x)))

    def stepped(self, objective: Objective) -> Self:
        form = objective.convolution
        assert form
        state = self.swept(objective)
        x = state.at.x
        inverse = state.inverse
        if state.weights != state.inverted:
            inverse = _inverse(form, state.weights)

        # Minus half the gradient has a part from the misfit, which needs A*, and one from the rest.
        pull = state.pull(MISFIT)
        if form.gains is not None:
            np.divide(pull, form.gains, out=pull, where=form.gains > 0)
        rest = objective.L.adjoint(state.pull(PENALTY))
        if objective.box:
            rest += state.pull(BOX)
        move = _transformed(pull.reshape(len(x), *form.frame), form.grid)
        move *= form.adjoint_transfer
        move += _transformed(rest, form.grid)
        move *= inverse

        residual = _restored(move * form.transfer, form.grid, form.frame).reshape(-1)
        if form.gains is not None:
            residual = residual * form.gains
        residual += state.at.residual
        x = x + _restored(move, form.grid, x.shape[1:])
        at = Point(x, residual, objective.L.forward(x))
        return replace(state, at=at, inverse=inverse, inverted=state.weights)

    def swept(self, objective: Objective) -> Self:
        form = objective.convolution
        assert form
        # The split's weight acts on the data before their gains, so that it is the same everywhere.
        factor = 1 if form.gains is None else form.gains**2
        splits = self.splits.swept(objective, self.at, _RELAXATION, factor)
        state = replace(self, splits=splits, sweeps=self.sweeps + 1)
        return state.rebalanced((1, 0, PENALTY_BIAS)).with_misfit_weight(form)

    def with_misfit_weight(self, form: PeriodicForm) -> Self:
        """Return the state with the weight on Ax that suits this sweep, if it is far from that."""
        _, nu, rho = self.weights
        empty = 1 - math.prod(form.frame) / math.prod(form.grid)
        wanted = max(_LAST_MULTIPLE, _FIRST_MULTIPLE / self.sweeps) * math.sqrt(rho)
        wanted = max(wanted, _LEAST_WEIGHT, _LEAST_WEIGHT_IF_EMPTY * empty**2)
        factor = min(wanted, 1) / nu
        if not self.splits.misfit or 2 / 3 < factor < 1.5:
            return self
        misfit = self.splits.misfit.heavier(factor)
        return replace(self, splits=self.splits._replace(misfit=misfit))


def _inverse(form: PeriodicForm, weights: Weights) -> Array:
    mu, nu, rho = weights
    least = mu + np.finfo(form.power.dtype).eps * rho
    return 1 / (nu * form.power + rho * form.penalty_symbol + least)


def _blurred_start(objective: Objective, constant: Array) -> Array:
    """Return the data, moved to where their light came from and continued past their edges.

    From a constant, x would get a step at the edge of the data, which takes long to die away.
    """
    form = objective.convolution
    assert form
    kernel = abs(scipy.fft.irfftn(form.adjoint_transfer, form.grid))
    gain = form.transfer.flat[0].real
    if abs(gain) < 0.5 * kernel.sum():
        return constant  # The kernel is more like a derivative than a blur.

    values = objective.y.reshape(len(constant), *form.frame) / gain
    if form.gains is not None:
        gains = form.gains.reshape(values.shape)
        values = np.divide(values, gains, out=np.zeros_like(values), where=gains > 0)
        for column, missing in zip(values, gains == 0, strict=True):
            column[...] = nearest_known(column, missing)

    # Along each axis, the light is moved back by the kernel's centre of mass.
    for axis, length in enumerate(form.grid):
        profile = np.moveaxis(kernel, axis, 0).reshape(length, -1).sum(axis=1)
        size = constant.shape[axis + 1]
        has_rim = size != form.frame[axis]
        shift = round(np.average(np.arange(length), weights=profile)) if has_rim else 0
        values = values.take(np.arange(size) - shift, axis + 1, mode="clip")

    # α must come from above. With a noisy x, it could settle where x fits all of the noise.
    values = scipy.ndimage.uniform_filter(values, (1, *[3] * len(form.grid)))
    if objective.box:
        return objective.box.prox(values)
    return values


def _transformed(x: Array, grid: tuple[int, ...]) -> Array:
    """Return the Fourier coefficients of each column of x, padded with zeros to the grid.

    This takes one axis at a time, so that rows of padding are not transformed.
    """
    x = scipy.fft.rfft(x, grid[-1], workers=_workers(x))
    for axis in range(len(grid) - 1, 0, -1):
        x = scipy.fft.fft(x, grid[axis - 1], axis, overwrite_x=True, workers=_workers(x))
    return x


def _restored(x: Array, grid: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Invert `_transformed`, and cut each column to ``shape``. This uses up x."""
    for axis in range(1, len(grid)):
        x = scipy.fft.ifft(x, axis=axis, overwrite_x=True, workers=_workers(x))
        x = x[(slice(None),) * axis + (slice(shape[axis - 1]),)]
    return scipy.fft.irfft(x, grid[-1], overwrite_x=True, workers=_workers(x))[..., : shape[-1]]


def _workers(x: Array) -> int:
    return min(thread_count(), 1 + x.size // _ENTRIES_A_THREAD)
