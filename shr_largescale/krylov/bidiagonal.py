"""Golub–Kahan bidiagonalisation, without reorthogonalisation.

    b_1 u_1 = y,    a_1 v_1 = A*u_1,
    b_{k+1} u_{k+1} = A v_k − a_k u_k,    a_{k+1} v_{k+1} = A*u_{k+1} − b_{k+1} v_k.

Vectors are left unnormalised, with their norms beside them, which saves a pass over each. A step
writes only to spare memory and takes effect in a single assignment, so an exception at any point
leaves the process as it was.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..arrays.vectors import Space, Vector
from .quadrature import Factors, Quadrature, last

# Above this share of ‖A‖, a failed dot test is no rounding and no discretisation: it is a bug.
_GROSS_MISMATCH = 0.2
# Below this share it may be single-precision rounding, which some operators have inside them
# whatever type they declare.
ADJOINT_NOISE = 3e-5


class Products(Protocol):
    @property
    def range(self) -> Space: ...
    @property
    def domain(self) -> Space: ...
    @property
    def eps(self) -> float: ...
    def forward(self, x: Vector) -> Vector: ...
    def adjoint(self, y: Vector) -> Vector: ...


class Direction(NamedTuple):
    """u_k or v_k, as ``vector`` / ``norm``, with the coefficient that came with it.

    ``excess`` is the product that made it, projected on it, less the coefficient. The next product
    gives the same inner product from the other side, so each half step is a free dot test.
    """

    vector: Vector
    norm: float
    coefficient: float
    excess: float = 0.0


class _State(NamedTuple):
    u: Direction
    v: Direction
    steps: tuple[Factors, ...]
    basis: tuple[Direction, ...]
    unit: float
    scale: float
    gain: float = 1.0
    mismatch: float = 0.0
    spare_u: Vector | None = None
    spare_v: tuple[Vector | None, ...] = ()


def require_finite(size: float, product: str, iteration: int) -> float:
    if not math.isfinite(size):
        raise ValueError(
            f"A returned NaN or infinity from its {product} product at iteration {iteration}, for "
            "a finite input. Check the entries and parameters of A, and of prior if you gave one."
        )
    return size


class Bidiagonalisation:
    """The process started from ``start``, which it never writes to.

    It keeps v_1, and as many later v_k as fit in ``memory`` bytes. With ``memory=None`` it
    keeps none, and takes over ``start`` as its own.
    ``name`` is what an error
    message calls the operator.
    """

    def __init__(
        self,
        products: Products,
        start: Vector,
        memory: float | None = 0,
        *,
        dot_test: bool = True,
        name: str = "A",
    ) -> None:
        self._products, self._start, self._dot_test = products, start, dot_test
        self._name = name
        u = Direction(start, products.range.norm(start), 0.0)
        image = products.adjoint(start)
        largest = require_finite(products.domain.largest(image), "adjoint", 0)
        vector = products.domain.divided(image, largest or 1.0)
        norm = products.domain.norm(vector)
        v = Direction(vector, norm, largest * (norm / u.norm) if largest else 0.0)
        self._capacity, basis = 0.0, () if memory is None else (v,)
        if memory is None:
            self._start = None
        else:
            self._capacity = 1 + min(products.domain.collect(memory / max(vector.nbytes, 1)))
        self._quadrature = Quadrature(v.coefficient)
        self._state = _State(u, v, (), basis, v.coefficient, v.coefficient)

    @property
    def unit(self) -> float:
        """a_1, which is ‖A*y‖ / ‖y‖."""
        return self._state.unit

    @property
    def gain(self) -> float:
        """The factor that the adjoint is taken with: 1, unless it was found to be misscaled."""
        return self._state.gain

    @property
    def steps(self) -> int:
        return len(self._state.steps)

    @property
    def ended(self) -> bool:
        """Whether the Krylov space is exhausted, so that the projected problem is exact."""
        return not self._state.v.coefficient

    @property
    def is_trivial(self) -> bool:
        """Whether the adjoint maps the start to zero, or to nothing but rounding."""
        return self.unit <= 8 * self._products.eps * self.scale

    @property
    def scale(self) -> float:
        """The largest coefficient so far: at most ‖A‖, and at least half its estimate."""
        return self._state.scale

    @property
    def mismatch(self) -> float:
        """The largest |⟨Av, u⟩ − ⟨v, A*u⟩| so far, over unit vectors."""
        return self._state.mismatch

    @property
    def quadrature(self) -> Quadrature:
        if self._quadrature.unit != self.unit:
            self._quadrature = Quadrature(self.unit)
        if self._quadrature.steps is not self._state.steps:
            self._quadrature = self._quadrature.extended(self._state.steps)
        return self._quadrature

    @property
    def basis(self) -> Sequence[Direction]:
        return self._state.basis

    @property
    def overflowed(self) -> bool:
        """Whether some v_k did not fit in memory."""
        return len(self.basis) <= self.steps

    def advance_to(self, steps: float) -> None:
        """Step until ``steps`` have been taken in all, or the process ends."""
        while self.steps < steps and not self.ended:
            self.step()

    def step(self) -> None:
        old, products = self._state, self._products
        u, error = self._half("forward", old.v, old.u, old.spare_u)
        if self._rescales(u.coefficient, error):
            unit = old.unit + error
            v = old.v._replace(coefficient=unit)
            self._state = _State(old.u, v, (), (v,), unit, unit, gain=unit / old.unit)
            return self.step()
        scale, mismatch = max(old.scale, u.coefficient), max(old.mismatch, abs(error))
        v, room = Direction(old.v.vector, old.v.norm, 0.0), self._capacity - len(old.basis)
        spare, *others = old.spare_v or products.domain.reserve(v.vector, max(room, 1))
        if u.coefficient > products.eps * scale:
            v, error = self._half("adjoint", u, old.v, spare)
            scale, mismatch = max(scale, v.coefficient), max(mismatch, abs(error))
            if v.coefficient <= products.eps * scale:
                v = old.v._replace(coefficient=0.0)
        else:
            u = u._replace(coefficient=0.0)
        if self._dot_test and mismatch > _GROSS_MISMATCH * scale:
            raise ValueError(
                f"The adjoint of {self._name} does not match {self._name}: at iteration "
                f"{self.steps + 1}, <Av, u> and <v, A*u> differ by {mismatch / scale:.0%} of its "
                "norm. Look for a wrong sign, factor or conjugate in rmatvec, or a filtered "
                "back-projection in its place; pylops.utils.dottest checks it."
            )
        b, a = u.coefficient / self.unit, v.coefficient / self.unit
        factors = last(old.steps).followed_by(b * b, a * a)
        self._state = _State(
            u,
            v,
            (*old.steps, factors),
            (*old.basis, v) if room >= 1 else old.basis,
            old.unit,
            scale,
            old.gain,
            mismatch,
            spare_u=None if old.u.vector is self._start else old.u.vector,
            spare_v=(old.v.vector,) if self.overflowed else tuple(others),
        )

    def release(self) -> None:
        """Free the spare vectors, but not the room for the basis. A later step gets new ones."""
        room = () if self.overflowed else self._state.spare_v
        self._state = self._state._replace(spare_u=None, spare_v=room)

    def _rescales(self, b: float, error: float) -> bool:
        """Whether the first dot test is clear enough to set the scale of the adjoint right.

        A constant factor is the commonest mismatch, and the one that misleads the rules most.
        """
        first = not self.steps and self.gain == 1 and self._dot_test
        return first and b < 3 * self.unit and 2e-3 < abs(error) / self.unit < _GROSS_MISMATCH

    def _half(
        self, product: str, source: Direction, previous: Direction, spare: Vector | None
    ) -> tuple[Direction, float]:
        """Return the next direction on the side of ``previous``, and the dot test's error."""
        products = self._products
        apply, space, gain = (
            (products.forward, products.range, 1.0)
            if product == "forward"
            else (products.adjoint, products.domain, self.gain)
        )
        # Dividing by the scale of A keeps every stored vector near unit size, in any units.
        scale = max(self.scale, source.coefficient)
        vector, norm, inner = space.update(
            spare,
            gain / source.norm / scale,
            apply(source.vector),
            -source.coefficient / scale / previous.norm,
            previous.vector,
        )
        require_finite(norm, product, self.steps + 1)
        along = inner / previous.norm
        error = along * scale - source.excess
        excess = source.coefficient * (along / norm) if norm else 0.0
        if abs(along) > ADJOINT_NOISE and max(abs(error), self.mismatch) > ADJOINT_NOISE * scale:
            # With a mismatched adjoint, neighbours drift out of orthogonality and the coefficients
            # grow without limit. Projecting out the neighbour keeps them below the norm of A.
            vector, norm, _ = space.update(
                vector, 1, vector, -along / previous.norm, previous.vector
            )
            excess = 0.0
        return Direction(vector, norm, norm * scale, excess), error
