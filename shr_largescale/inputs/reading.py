"""From the arguments of a solve to a `System`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays.layout import Layout
from ..arrays.ranks import Ranks, is_distributed
from ..arrays.vectors import Vector, library_of
from ..exceptions import InputWarning
from ..terms import Huber
from .arrays import Shape, is_complex
from .linear import single_precision
from .model import Model, in_precision
from .operator import Operator
from .options import Options
from .penalty import check_prior, read_bounds, read_penalty, require_numpy
from .photons import read_counts
from .shapes import Flat, flatten, reject, spread
from .system import Hints, System


def read_system(
    ranks: Ranks, A: Operator, y: Any, options: Options, hints: Hints = System.hints
) -> System:
    """Check the user's arrays, prepare the operator for them, and pair the two."""
    if is_distributed(A.source) != is_distributed(y):
        raise TypeError(
            f"A is a {type(A.source).__name__} and y a {type(y).__name__}. Pass a pylops-mpi "
            "operator with a DistributedArray, or neither."
        )
    xp = library_of(getattr(y, "local_array", y))
    layout = ranks.layout(xp)
    flat = flatten("y", y, layout, A.dimsd, f"A, of shape {A.shape},")
    # Integers hold no precision of their own, so the operator's decides.
    floating = [flat.values.dtype] if np.dtype(flat.values.dtype).kind in "fc" else []
    single = single_precision(xp, A.dtype, *floating)
    weights = _read_weights(options.weights, flat, layout, A.dimsd, single)
    prior = None if options.prior is None else Operator("prior", options.prior)
    model = Model(ranks, A, layout, single, weights, prior, options.threads, flat.columns)
    if not model.rows:
        ranks.warn(
            "Every entry of y is masked or has weight 0, so there is nothing to fit and x is "
            "just x0, or zero. A mask is True where an entry is bad; a weight is 0 there.",
            InputWarning,
        )
    penalty = read_penalty(model, options.penalty)
    misfit = System.misfit
    if options.likelihood == "poisson":
        require_numpy("likelihood", model)
        flat, misfit = read_counts(model, flat, hints.baseline)
    elif options.likelihood == "huber":
        require_numpy("likelihood", model)
        misfit = Huber()
    system = System(model, flat, options.x0)
    system.misfit, system.penalty, system.hints = misfit, penalty, hints
    system.bounds = read_bounds(system, options.bounds)
    check_prior(system)
    return system


def _read_weights(
    weights: Any, y: Flat, layout: Layout, dimsd: Shape, single: bool
) -> Vector | None:
    xp = layout.space.xp
    if weights is None:
        return None if y.mask is None else in_precision(~y.mask, xp, single)
    flat = spread("weights", weights, layout, dimsd, "y", y.columns)
    if is_complex(flat.values):
        raise TypeError(f"weights has type {flat.values.dtype}; pass real numbers.")
    values = in_precision(flat.values, xp, single)
    for mask in (flat.mask, y.mask):
        values = values if mask is None else xp.where(mask, 0, values)
    bad = ~((values >= 0) & xp.isfinite(values))
    cure = "Use finite weights of at least 0; a zero drops that entry of y."
    reject("weights", flat, bad, layout, "negative, NaN or infinite", cure)
    return values
