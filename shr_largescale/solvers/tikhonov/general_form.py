"""Quadratic penalties ‖L(x − x0)‖²: the sizes of A and L, and the change to standard form."""

from __future__ import annotations

import math

import numpy as np

from ...inputs.arrays import is_complex, working_type
from ...inputs.linear import LinearMap
from ...inputs.model import PenaltySizes
from ...inputs.operator import Operator
from ...inputs.system import System
from ...krylov.adjoint import relative_mismatch, require_zero
from ...krylov.bidiagonal import Bidiagonalisation
from ...krylov.norm import steps_for_norm
from ...terms import OperatorPenalty
from ..diagnostics import Diagnostics
from .standard_form import Inverse, StandardForm, by_cosines, by_svd

_STEPS_FOR_NORM = 6


def first_steps(system: System) -> Bidiagonalisation | None:
    """Return a few steps with WA, or None if A*y = 0, which gives x = x0 under any penalty."""
    process = Bidiagonalisation(system.model, system.data)
    process.advance_to(_STEPS_FOR_NORM)
    return None if process.is_trivial else process


def sizes(system: System, process: Bidiagonalisation) -> PenaltySizes:
    """Return ‖WA‖ and ‖L‖. The adjoint of the user's own L is tested on the way."""
    if (symbol := system.penalty.symbol(system.model.x_shape[1:])) is not None:
        return PenaltySizes(process.quadrature.norm(), math.sqrt(symbol.max()) or 1.0)
    L = _products(system)
    x = system.model.x_layout.random(np.random.default_rng(0), process.basis[0].vector)
    run = Bidiagonalisation(L, L.forward(x).copy(), name="penalty")
    run.advance_to(steps_for_norm(x.size))
    if not run.scale:
        require_zero(L, x, "penalty")
        raise ValueError("penalty maps everything to zero, so alpha would have no effect.")
    Diagnostics(system).adjoint(relative_mismatch(run, run.quadrature.norm()), "penalty")
    return PenaltySizes(process.quadrature.norm(), run.quadrature.norm())


def in_standard_form(system: System) -> System:
    """Return the same problem with the penalty as a prior, and its null space fitted into x0.

    This makes a dense matrix of the user's own L.
    """
    if not (process := first_steps(system)):
        return system
    model = system.model
    like = process.basis[0].vector
    norms = sizes(system, process)
    # A null vector of L counts as unseen if A maps it to no more than rounding.
    unseen = 8 * math.sqrt(min(model.shape)) * model.eps * norms.operator
    form = StandardForm(_inverse(system, like), model, system.data, like, model.columns, unseen)
    if not form.is_unique:
        Diagnostics(system).shared_null_vector()
    prior = LinearMap(Operator("penalty", form), model.x_layout, model.x_layout, model.single, None)
    return system.under(model.penalised(norms, prior, form.freedom), form.fitted, form.residual)


def _inverse(system: System, like: np.ndarray) -> Inverse:
    """Return the pseudoinverse of L, by cosines for a named penalty and by an SVD otherwise."""
    if (symbol := system.penalty.symbol(system.model.x_shape[1:])) is not None:
        return by_cosines(symbol, working_type(system.model.single, False))
    L = _products(system).for_one_column()
    if is_complex(like) and not L.operator.complex_linear:
        raise ValueError("With a complex x, dense.solve needs a penalty that is complex-linear.")
    units = np.eye(L.operator.shape[1], dtype=like.dtype)
    images = np.array([L.forward(unit).copy() for unit in units], complex)
    if is_complex(like):
        return by_svd(images.T)
    if images.imag.any():  # For a real x, the two parts of Lx are separate rows of a real matrix.
        return by_svd(images.view(float).T)
    return by_svd(images.real.T)


def _products(system: System) -> LinearMap:
    """Return the products of the user's own L."""
    assert isinstance(system.penalty, OperatorPenalty)
    assert isinstance(system.penalty.products, LinearMap)
    return system.penalty.products
