"""Checks on ``penalty`` and ``bounds``, and on a ``prior`` that was meant as a penalty."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays.ranks import is_distributed
from ..exceptions import InputWarning
from ..terms import (
    Box,
    Identity,
    OperatorPenalty,
    OwnPenalty,
    Penalty,
    PenaltyTerm,
    Sparse,
    TransformL1,
)
from .arrays import in_precision, is_complex
from .linear import LinearMap
from .model import Model
from .operator import Operator
from .shapes import Flat, reject, same_grid, spread
from .system import System

# A dot test that is off by more than this share is no matter of rounding.
_MISMATCH = 1e-3


def read_penalty(model: Model, penalty: Any) -> PenaltyTerm:
    """Return the term for the option ``penalty``, in which `Options` has resolved any name."""
    if penalty is None:
        return Identity()
    require_numpy("penalty", model)
    if isinstance(penalty, PenaltyTerm):
        return penalty
    if isinstance(penalty, Penalty):
        return _with_tested_adjoint(model, OwnPenalty(penalty, model.x_shape))
    if isinstance(penalty, Sparse):
        T = Operator("penalty", penalty.transform)
        return _with_tested_adjoint(model, TransformL1(_products(model, T), model.x_shape))
    L = Operator("penalty", penalty)
    model.wants_complex |= L.wants_complex
    return OperatorPenalty(_products(model, L), model.x_shape)


def _products(model: Model, L: Operator) -> LinearMap:
    """Return the products of an operator that is to act on each column of x."""
    A = model.operator
    if not same_grid(L.dims, A.dims):
        raise ValueError(
            f"penalty takes arrays of shape {L.dims}, but A takes {A.dims}; build the penalty "
            "for A.dims."
        )
    layout = model.ranks.layout(np)
    return LinearMap(L, layout, model.x_layout, model.single, model.threads, model.columns)


def _with_tested_adjoint(model: Model, penalty: PenaltyTerm) -> PenaltyTerm:
    """Refuse a penalty that fails the dot test v·Lx = x·L*v, as x would be no minimiser."""
    rng = np.random.default_rng(0)
    x = in_precision(rng.normal(size=model.x_shape), np, model.single)
    other = in_precision(rng.normal(size=model.x_shape), np, model.single)
    image = penalty.forward(x).astype(complex)
    v = penalty.forward(x + other)
    back = penalty.adjoint(v).astype(complex)
    difference = abs(np.vdot(v, image).real - np.vdot(x, back).real)
    # An adjoint that is wholly wrong would make a difference of at least about this size.
    typical = np.vdot(image, image).real / np.sqrt(x.size)
    if difference > _MISMATCH * typical:
        raise ValueError(
            "The adjoint of penalty does not match its forward product: for random x and v, v·Lx "
            "differs from x·L*v. Look at the edges, and for a lost sign or factor."
        )
    return penalty


def read_bounds(system: System, bounds: Any) -> Box | None:
    """Return the box, whose bounds are numbers or flat arrays, or None if it is all of space."""
    if bounds is None:
        return None
    model = system.model
    require_numpy("bounds", model)
    if is_complex(model.adjoint(system.data)) or (system.x0 is not None and is_complex(system.x0)):
        raise ValueError("bounds need a real x, and x0 is complex.")
    low = _read_bound(model, "bounds[0]", bounds[0], -np.inf)
    high = _read_bound(model, "bounds[1]", bounds[1], np.inf)
    if low is None and high is None:
        return None
    if low is not None and high is not None:
        if model.single:
            low = _not_past(low, high)
        lows = np.broadcast_to(low, model.shape[1])
        flat = Flat(lows, None, model.operator.dims, True, model.columns)
        cure = "It is above the upper bound there; pass bounds=(low, high)."
        reject("The lower bound", flat, lows > high, model.x_layout, "impossible", cure)
    return Box(low, high)


def _not_past(low: Any, high: Any) -> Any:
    """Equal bounds that single precision cannot hold have been rounded past each other."""
    was_equal = np.float32(low) == np.nextafter(np.float32(high), np.float32(np.inf))
    return np.where(was_equal, high, low)[()] if was_equal.any() else low


def _read_bound(model: Model, name: str, bound: Any, open_end: float) -> Any:
    """Return None, a number or a flat array. ``open_end`` is the infinity that means no bound."""
    if bound is None:
        return None
    A = model.operator
    flat = spread(name, bound, model.x_layout, A.dims, f"A, of shape {A.shape},", model.columns)
    if is_complex(flat.values):
        raise TypeError(f"{name} has type {flat.values.dtype}; pass real numbers.")
    values = in_precision(flat.values, np, model.single)
    bad = np.isnan(values) | (values == -open_end)
    if flat.mask is not None:
        bad |= flat.mask
    sign = "-" if open_end < 0 else ""
    cure = f"Use {sign}np.inf where there is no bound."
    reject(name, flat, bad, model.x_layout, "NaN, masked or impossible", cure)

    # Round inward, so that an x in single precision obeys a bound given in double.
    outside = values > flat.values if open_end > 0 else values < flat.values
    values[outside] = np.nextafter(values[outside], -open_end)
    if (values != values[0]).any():
        return values
    if values[0] == open_end:
        return None
    return float(values[0])


def check_prior(system: System) -> None:
    """Warn if the prior removes constants as a derivative does. As a prior, that roughens x."""
    model = system.model
    prior = model.prior
    if prior is None or is_distributed(prior.operator.source):
        return
    P = prior.operator
    xp = model.range.xp
    if P.shape[0] != P.shape[1] or P.shape[0] < 8:
        return
    ones = xp.ones(model.shape[1], system.data.real.dtype)
    noise = model.z_layout.random(np.random.default_rng(0), ones, signs=True)
    # The median passes over the edges. A change of basis, such as the FFT, may also leave most
    # entries zero, but keeps the norm.
    usual = prior.range.norm(prior.forward(noise))
    image = prior.forward(ones)
    typical = float(xp.median(abs(image))) * model.shape[1] ** 0.5
    if not (typical < 0.01 * usual and prior.range.norm(image) < 0.5 * usual):
        return
    model.ranks.warn(
        "prior maps a constant to nearly zero, as a derivative does. A prior P makes x = Pz, so "
        "this one asks for a rough x. To ask for a smooth one, pass it as penalty= instead.",
        InputWarning,
    )


def require_numpy(name: str, model: Model) -> None:
    """Refuse the option ``name`` unless the arrays are NumPy's, in one process."""
    if is_distributed(model.operator.source) or model.range.xp is not np:
        raise TypeError(
            f"{name} works on NumPy arrays in one process, and not with MPI, JAX or CuPy. There, "
            "a prior can stand for a quadratic penalty."
        )
