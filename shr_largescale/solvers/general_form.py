"""Quadratic penalties ‖L(x − x0)‖²: the way from each to a method.

A penalty that the DCT inverts goes into standard form, where the methods for ‖z‖² take it as a
prior. Any other goes to the method of shifts, and so does one whose inverse would make the problem
too ill-conditioned.
"""

from __future__ import annotations

import math

import numpy as np

from ..inputs.arrays import is_complex, working_type
from ..inputs.linear import LinearMap
from ..inputs.model import PenaltySizes
from ..inputs.operator import Operator
from ..inputs.options import Options
from ..inputs.penalty import read_penalty
from ..inputs.system import System
from ..krylov.adjoint import relative_mismatch, require_zero
from ..krylov.bidiagonal import Bidiagonalisation
from ..krylov.norm import steps_for_norm
from ..penalties.quadratic import as_operator
from ..penalties.standard_form import Inverse, StandardForm, by_cosines, by_svd
from .doubts import Doubts
from .golub_kahan import GolubKahan
from .run import Run
from .shifted import Shifted

_STEPS_FOR_NORM = 6
# In standard form the steps grow with the condition number of L, and rounding with its square.
# With few unknowns the steps stay affordable whatever it is.
_MOST_CONDITION, _MOST_ROUNDING, _FEW_UNKNOWNS = 1000, 1e-4, 400


def start(system: System, options: Options) -> Run:
    model, L = system.model, system.penalty
    assert L is not None
    if not (process := _surveyed(system)):
        return GolubKahan(system, options).start(options)
    if isinstance(L, str):
        inverse = _by_cosines(system, L)
        largest, condition = inverse.largest, inverse.largest / inverse.smallest
        affordable = condition <= _MOST_CONDITION or model.operator.shape[1] <= _FEW_UNKNOWNS
        if affordable and condition**2 * model.eps <= _MOST_ROUNDING:
            standard = _in_standard_form(system, process, inverse, largest)
            return GolubKahan(standard, options).start(options)
        L = read_penalty(
            model, as_operator(L, model.x_shape[1:], working_type(model.single, False))
        )
        assert isinstance(L, LinearMap)
    else:
        largest = _norm(system, L, process)
    sizes = PenaltySizes(process.quadrature.norm(), largest)
    return Shifted(system.under(model.penalised(sizes)), options, process, L).start(options)


def for_svd(system: System) -> System:
    """Return the system in standard form. This makes a dense matrix of L."""
    L = system.penalty
    if L is None or not (process := _surveyed(system)):
        return system
    if isinstance(L, str):
        inverse = _by_cosines(system, L)
        return _in_standard_form(system, process, inverse, inverse.largest)
    like, single = process.basis[0].vector, L.for_one_column()
    if is_complex(like) and not L.operator.complex_linear:
        raise ValueError("With a complex x, dense.solve needs a penalty that is complex-linear.")
    units = np.eye(L.operator.shape[1], dtype=like.dtype)
    rows = np.array([single.forward(unit).copy() for unit in units], complex)
    matrix = (rows if is_complex(like) else rows.view(float) if rows.imag.any() else rows.real).T
    return _in_standard_form(system, process, by_svd(matrix), _norm(system, L, process))


def _surveyed(system: System) -> Bidiagonalisation | None:
    """Return a few steps with WA, or None if A*y = 0, which gives x = x0 under any penalty."""
    process = Bidiagonalisation(system.model, system.data)
    process.advance_to(_STEPS_FOR_NORM)
    return None if process.is_trivial else process


def _by_cosines(system: System, name: str) -> Inverse:
    return by_cosines(name, system.model.x_shape[1:], working_type(system.model.single, False))


def _norm(system: System, L: LinearMap, process: Bidiagonalisation) -> float:
    """Estimate ‖L‖, and test its adjoint."""
    x = system.model.x_layout.random(np.random.default_rng(0), process.basis[0].vector)
    run = Bidiagonalisation(L, L.forward(x).copy(), name="penalty")
    run.advance_to(steps_for_norm(x.size))
    if not run.scale:
        require_zero(L, x, "penalty")
        raise ValueError("penalty maps everything to zero, so alpha would have no effect.")
    norm = run.quadrature.norm()
    Doubts(system).adjoint(relative_mismatch(run, norm), "penalty")
    return norm


def _in_standard_form(
    system: System, process: Bidiagonalisation, inverse: Inverse, largest: float
) -> System:
    """Return the same problem with the penalty as a prior, and its null space fitted into x0."""
    model, sizes = system.model, PenaltySizes(process.quadrature.norm(), largest)
    unseen = 8 * math.sqrt(min(model.shape)) * model.eps * sizes.operator
    form = StandardForm(inverse, model, system.data, process.basis[0].vector, model.columns, unseen)
    if not form.is_unique:
        Doubts(system).shared_null_vector()
    prior = LinearMap(Operator("penalty", form), model.x_layout, model.x_layout, model.single, None)
    return system.under(model.penalised(sizes, prior, form.freedom), form.fitted, form.residual)
