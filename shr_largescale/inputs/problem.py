"""The user's problem in standard form: minimise ‖WAPz − W(y − Ax0)‖² + α‖z‖²."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.team import Team
from ..arrays.vectors import Space, Vector, library_of
from ..krylov.bidiagonal import require_finite
from ..krylov.norm import estimate_norm
from ..priors import Smoothness
from .arrays import Flat, flatten, is_complex, reject, squeezed, working_type
from .linear import Description, LinearMap, single_precision


def is_distributed(value: Any) -> bool:
    return any(kind.__module__.startswith("pylops_mpi.") for kind in type(value).__mro__)


def team_for(*values: Any) -> Team:
    """Return the processes that hold the first distributed value, or this process alone."""
    for value in filter(is_distributed, values):
        from ..arrays.distributed import MPITeam

        return MPITeam(value.base_comm)
    return Team()


class Problem:
    """Products with WAP, the data that go with it, and the way back from z to x.

    Attributes
    ----------
    data, data_norm
        A multiple of W(y − Ax0) of moderate size, and the true norm of that vector.
    cancellation
        ‖WAx0‖ / ``data_norm``, by which the subtraction magnifies rounding.
    weights
        None, or the diagonal of W.
    """

    def __init__(
        self,
        team: Team,
        A: Description,
        y: Any,
        x0: Any = None,
        weights: Any = None,
        prior: Any = None,
        threads: int | None = None,
    ) -> None:
        if is_distributed(A.operator) != is_distributed(y):
            raise TypeError(
                f"A is a {type(A.operator).__name__} and y a {type(y).__name__}. Pass a pylops-mpi "
                "operator with a DistributedArray, or neither."
            )
        self.team, self.about = team, A
        xp = library_of(getattr(y, "local_array", y))
        self._y_side, self._x_side = team.side(xp), team.side(xp)
        flat = flatten("y", y, self._y_side, A.dimsd, f"A, of shape {A.shape},")
        P = None if prior is None else Description("prior", prior)
        # Integers hold no precision of their own, so the operator's decides.
        floating = [flat.values.dtype] if np.dtype(flat.values.dtype).kind in "fc" else []
        self.single = single_precision(xp, A.dtype, *floating)
        self._x_shape = A.dims if flat.shaped and not A.flat else A.shape[1:]
        self.operator = LinearMap(A, self._y_side, self._x_side, self.single, threads)
        self.prior = None
        self.z_side = self._x_side
        if P is not None:
            _check_prior(A, P)
            self.z_side = team.side(xp)
            self.prior = LinearMap(P, self._x_side, self.z_side, self.single, threads)
        self.shape = A.shape[0], (P or A).shape[1]

        self.weights = self._read_weights(weights, flat)
        if self.weights is not None:
            flat = flat._replace(values=xp.where(self.weights > 0, flat.values, 0))
        cure = "Repair them, or drop them with zeros in weights."
        reject("y", flat, ~xp.isfinite(flat.values), self._y_side, "NaN or infinite", cure)
        self.x0 = None if x0 is None else self._read_x0(x0)
        wants_complex = A.wants_complex or (P is not None and P.wants_complex)
        self.data, self.data_norm, self.cancellation = self._shifted(
            self._cast(flat.values, wants_complex)
        )

    @property
    def range(self) -> Space:
        return self._y_side.space

    @property
    def domain(self) -> Space:
        return self.z_side.space

    @property
    def eps(self) -> float:
        return max(self.operator.eps, self.prior.eps if self.prior else 0.0)

    def forward(self, z: Vector) -> Vector:
        return self.weighted(self.operator.forward(self.prior.forward(z) if self.prior else z))

    def adjoint(self, y: Vector) -> Vector:
        x = self.operator.adjoint(self.weighted(y))
        return self.prior.adjoint(x) if self.prior else x

    def weighted(self, y: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return y if self.weights is None else self.weights * y

    def random_data(self, rng: np.random.Generator) -> Vector:
        """Return random signs, shaped like the data and zero where the weights are."""
        signs = self._y_side.random(rng, self.data, signs=True)
        return signs if self.weights is None else signs * (self.weights > 0)

    def lift(self, z: Vector, factor: float) -> tuple[Any, float]:
        """Return x = x0 + factor P z as the user wants it, and its norm. This uses up z."""
        space = self._x_side.space
        x = self.prior.forward(z) if self.prior else z
        with np.errstate(all="ignore"):
            x = space.divided(x, 1 / factor, reuse=not self.prior)
            if self.x0 is not None:
                x = space.update(x, 1, x, 1, self.x0).vector
        norm = space.norm(x)
        if not norm < math.inf:
            raise OverflowError(f"x is too large for {x.dtype}; give A or y in other units.")
        return self._x_side.reshape(self._x_side.wrap(x), self._x_shape), norm

    @property
    def is_plain(self) -> bool:
        """Whether WAP is just A."""
        return self.weights is None and self.prior is None

    @cached_property
    def plain_norm(self) -> float:
        """An estimate of ‖A‖ without weights or prior."""
        start = self._y_side.random(np.random.default_rng(0), self.data)
        return estimate_norm(self.operator, start, self.shape[0])

    @cached_property
    def weight_norm(self) -> float:
        return 1.0 if self.weights is None else self.range.largest(self.weights)

    def measure_prior(self, like: Vector) -> tuple[float, float]:
        """Return ‖P‖ and the mean square gain of P over ‖P‖². ``like`` is any z."""
        if self.prior is None:
            return 1.0, 1.0
        rng = np.random.default_rng(0)
        z = self.z_side.random(rng, like)
        x = self.prior.forward(z)
        gain = self.prior.range.norm(x) / self.domain.norm(z)
        if isinstance(self.prior.about.operator, Smoothness):
            return 1.0, gain**2
        norm = estimate_norm(self.prior, self._x_side.random(rng, x), self.about.shape[1])
        return norm, min(1.0, gain / norm) ** 2 if norm else 1.0

    def _cast(self, values: Vector, complex_: bool = False) -> Vector:
        """Return a copy in the working precision."""
        dtype = working_type(self.single, complex_ or is_complex(values))
        with np.errstate(all="ignore"):
            return self.range.xp.array(values, dtype)

    def _read_weights(self, weights: Any, y: Flat) -> Vector | None:
        xp, side = self.range.xp, self._y_side
        if weights is None:
            return None if y.mask is None else self._cast(~y.mask)
        flat = flatten("weights", weights, side, self.about.dimsd, "y")
        if is_complex(flat.values):
            raise TypeError(f"weights has type {flat.values.dtype}; pass real numbers.")
        values = self._cast(flat.values)
        for mask in (flat.mask, y.mask):
            values = values if mask is None else xp.where(mask, 0, values)
        bad = ~((values >= 0) & xp.isfinite(values))
        cure = "Use finite weights of at least 0; a zero drops that entry of y."
        reject("weights", flat, bad, side, "negative, NaN or infinite", cure)
        return values

    def _read_x0(self, x0: Any) -> Vector:
        A = self.about
        flat = flatten("x0", x0, self._x_side, A.dims, f"A, of shape {A.shape},")
        values = self._cast(flat.values)
        bad = ~self.range.xp.isfinite(values)
        bad = bad if flat.mask is None else bad | flat.mask
        reject("x0", flat, bad, self._x_side, "NaN, infinite or masked", "Fill them in.")
        return values

    def _shifted(self, y: Vector) -> tuple[Vector, float, float]:
        """Return W(y − Ax0) rescaled, its true norm, and ‖W A x0‖ over that norm."""
        space, offset = self.range, 0.0
        size = space.largest(y)
        if self.x0 is not None and (x_size := self._x_side.space.largest(self.x0)):
            image = self.operator.forward(self._x_side.space.divided(self.x0, x_size))
            size = max(size, x_size * require_finite(space.largest(image), "forward", 0)) or 1.0
            image = space.divided(image, size / x_size)
            offset = size * space.norm(self.weighted(image))
            y = space.divided(y, size) - image
        else:
            y = space.divided(y, size or 1.0)
        if not self.is_plain or offset:
            y = self.weighted(y)
            largest = space.largest(y)
            y, size = space.divided(y, largest or 1.0), size * largest
        norm = size * space.norm(y)
        if not norm < math.inf:
            raise OverflowError(f"The norm of y is too large for {y.dtype}; use other units.")
        return y, norm, offset / norm if norm else 0.0


def _check_prior(A: Description, P: Description) -> None:
    if is_distributed(P.operator) != is_distributed(A.operator):
        raise TypeError("Only one of A and prior is a pylops-mpi operator; pass both or neither.")
    given, wanted = squeezed(P.dimsd), squeezed(A.dims)
    if P.shape[0] != A.shape[1] or (min(len(given), len(wanted)) > 1 and given != wanted):
        raise ValueError(
            f"prior returns arrays of shape {P.dimsd}, but A takes {A.dims}; "
            "build the prior for A.dims."
        )
