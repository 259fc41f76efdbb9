"""The user's Ax = y, as the solvers see it.

With the weights W, the prior P and the guess x0, the solution is x = x0 + Pz, where z minimises

    misfit(WAPz − W(y − Ax0)) + α·penalty(z).

The `Model` holds WAP. A `System` adds the data and the terms, and turns z back into x.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays.ranks import is_distributed
from ..arrays.vectors import Vector
from ..krylov.bidiagonal import require_finite
from ..terms import Box, Identity, LeastSquares, Misfit, PenaltyTerm
from .arrays import in_precision
from .model import Model
from .shapes import Flat, reject, spread


class Region(NamedTuple):
    """The part of x that the caller will keep."""

    where: tuple[Any, ...]
    """An index into one column of x."""
    decided_only: bool = False
    """Whether to leave out what the data hardly decide, which would take thousands of steps."""
    origin: float = 0.0
    """The level from which its size is taken, so that an offset need change nothing."""


class Noise(NamedTuple):
    """The standard deviation of an entry of y, and the share of its variance that x takes up."""

    level: float
    absorbed: float


class Hints(NamedTuple):
    """What a caller in this package knows of its problem, beyond the options of `solve`."""

    region: Region | None = None
    """Where an iteration with no certificate judges its convergence. By default on all of x."""
    noise: Noise | None = None
    """What is known of noise that is not white, which the residual would understate."""
    baseline: float | None = None
    """The level from which photons are counted. By default it is read from y."""
    advice: str = (
        "In a scan, look for angles in degrees, a wrong rotation centre, a missing logarithm or an "
        "object wider than the image; in a photograph, for a wrong point spread function or wrong "
        "edges."
    )
    """What to look for if the model leaves a pattern in the residual."""
    by_evidence: bool = False
    """Whether the automatic α is to follow the evidence alone, with no regard for zeros of Lx."""
    variance_factor: Callable[[float], float] | None = None
    """From σ to the factor by which errors that x can fit raise σ², for the automatic α."""


class System:
    """One y for a prepared ``model``, and the way back from z to x.

    Attributes
    ----------
    data, data_norm
        A multiple of W(y − Ax0) of moderate size, and the true norm of that vector.
    measured_norm
        ‖Wy‖.
    cancellation
        ‖WAx0‖ / ``data_norm``, by which the subtraction magnifies rounding.
    x0
        A flat vector, or None.
    misfit, penalty, bounds
        The terms of the objective. ``bounds`` is None if there are none.
    hints
        What the caller knows beyond the options.
    method
        The name of the method that solves it.
    """

    misfit: Misfit = LeastSquares()
    penalty: PenaltyTerm = Identity()
    bounds: Box | None = None
    hints = Hints()
    method = ""

    def __init__(self, model: Model, y: Flat, x0: Any = None) -> None:
        self.model = model
        A = model.operator
        xp = model.range.xp
        # x comes back shaped if y came shaped, as in PyLops.
        self._x_shape = A.dims if y.shaped and not A.flat else A.shape[1:]

        if model.weights is not None:
            y = y._replace(values=xp.where(model.weights > 0, y.values, 0))
        cure = "Repair them, or drop them with zeros in weights."
        reject("y", y, ~xp.isfinite(y.values), model.y_layout, "NaN or infinite", cure)
        values = in_precision(y.values, xp, model.single, model.wants_complex)

        self.x0 = None if x0 is None else self._read_x0(x0, values)
        self.data, self.data_norm, self.cancellation = self._shifted(values, self.x0)
        self.measured_norm = self.data_norm
        if x0 is not None:
            _, self.measured_norm, _ = self._shifted(values, None)

    def under(self, model: Model, step: Vector | None = None, rest: Vector | None = None) -> System:
        """Return this system for another model of the same A, with x0 moved by ``step``.

        ``step`` is on the scale of ``data``, and ``rest`` is what it leaves of them.
        """
        new = copy.copy(self)
        new.model = model
        if step is None or rest is None:
            return new
        space = model.range
        scale = self.data_norm / space.norm(self.data)
        new.x0 = scale * step
        if self.x0 is not None:
            new.x0 = self.x0 + new.x0
        new.data = space.divided(rest, space.largest(rest) or 1.0)
        new.data_norm = scale * space.norm(rest)
        # This second subtraction magnifies the rounding of the first.
        new.cancellation = (1 + self.cancellation) * self.data_norm / (new.data_norm or math.inf)
        return new

    def for_least_squares(self, data: Vector, unit: float) -> System:
        """Return this system with no bounds, least squares, and W(y − Ax0) = ``unit``·``data``."""
        new = copy.copy(self)
        new.misfit = LeastSquares()
        new.bounds = None
        new.data = data
        new.data_norm = unit * self.model.range.norm(data)
        if self.x0 is None:
            new.measured_norm = new.data_norm
        return new

    def lift(self, z: Vector, factor: float) -> tuple[Any, float]:
        """Return x = x0 + factor P z as the user wants it, and its norm. This uses up z."""
        prior = self.model.prior
        space = self.model.x_layout.space
        x = prior.forward(z) if prior else z
        with np.errstate(all="ignore"):
            x = space.divided(x, 1 / factor, reuse=not prior)
            if self.x0 is not None:
                x = space.update(x, 1, x, 1, self.x0).vector
        norm = space.norm(x)
        if not norm < math.inf:
            raise OverflowError(f"x is too large for {x.dtype}; give A or y in other units.")
        return self.present(x), norm

    def present(self, x: Vector) -> Any:
        """Return a flat x in the form and shape that the user wants, with any columns last."""
        columns = self.model.columns
        if columns > 1:
            return x.reshape(columns, -1).T.reshape(*self._x_shape, columns)
        layout = self.model.x_layout
        return layout.reshape(layout.wrap(x), self._x_shape)

    def residual(self, x: Any = None) -> Vector:
        """Return W(y − Ax), for an x as `lift` gives it, or else Wy."""
        model = self.model
        # The residual at x0 is at hand, so only the change from x0 is multiplied by A.
        at_x0 = self.data * (self.data_norm / (model.range.norm(self.data) or 1.0))
        if x is not None:
            change = model.x_layout.unwrap(x, "x").reshape(-1, model.columns).T.reshape(-1)
            if self.x0 is not None:
                change = change - self.x0
        elif self.x0 is not None:
            change = -self.x0
        else:
            return at_x0
        return at_x0 - model.weighted(model.A.forward(change))

    def stray_share(self, largest: float) -> float:
        """Return the share of ‖data‖² that is due to weights above ``largest`` × ‖W‖."""
        model = self.model
        if model.weights is None or not 0 < largest < 1:
            return 0.0
        space = model.range
        excess = space.xp.maximum(model.weights / (largest * model.weight_norm), 1)
        return 1 - (space.norm(self.data / excess) / space.norm(self.data)) ** 2

    def _read_x0(self, x0: Any, y: Vector) -> Vector:
        """Return x0 as a flat vector of finite numbers, in the working precision."""
        model = self.model
        A = model.operator
        xp = model.range.xp
        if not (model.x_layout.is_known or is_distributed(x0)):
            model.A.adjoint(y)  # This product shows how x is split between the ranks.
        flat = spread("x0", x0, model.x_layout, A.dims, f"A, of shape {A.shape},", model.columns)
        values = in_precision(flat.values, xp, model.single)
        bad = ~xp.isfinite(values)
        if flat.mask is not None:
            bad = bad | flat.mask
        reject("x0", flat, bad, model.x_layout, "NaN, infinite or masked", "Fill them in.")
        return values

    def _shifted(self, y: Vector, x0: Vector | None) -> tuple[Vector, float, float]:
        """Return W(y − Ax0) rescaled, its true norm, and ‖WAx0‖ over that norm.

        Every vector is divided by its largest entry before it is used, so that nothing overflows.
        ``size`` keeps track of the factor that has been taken out.
        """
        model = self.model
        space = model.range
        size = space.largest(y)
        x0_norm = 0.0
        if x0 is not None and (x0_size := model.x_layout.space.largest(x0)):
            image = model.A.forward(model.x_layout.space.divided(x0, x0_size))
            image_size = x0_size * require_finite(space.largest(image), "forward", 0)
            size = max(size, image_size) or 1.0
            image = space.divided(image, size / x0_size)
            x0_norm = size * space.norm(model.weighted(image))
            y = space.divided(y, size) - image
        else:
            y = space.divided(y, size or 1.0)

        if not model.is_plain or x0_norm:
            y = model.weighted(y)
            largest = space.largest(y)
            y = space.divided(y, largest or 1.0)
            size *= largest
        norm = size * space.norm(y)
        if not norm < math.inf:
            raise OverflowError(f"The norm of y is too large for {y.dtype}; use other units.")
        cancellation = x0_norm / norm if norm else 0.0
        return y, norm, cancellation
