"""From the arguments of a solve to a `System`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays.ranks import Ranks, is_distributed
from ..arrays.vectors import library_of
from ..exceptions import InputWarning
from ..terms import Huber
from .linear import single_precision
from .model import Model
from .operator import Operator
from .options import Options
from .penalty import check_prior, read_bounds, read_penalty, require_numpy
from .photons import read_counts
from .shapes import flatten
from .system import Hints, System
from .weights import Whitened, is_operator, read_diagonal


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
    weights = None
    if is_operator(options.weights, A, flat.columns):
        if options.likelihood == "poisson":
            raise ValueError(
                'An operator as weights cannot be combined with likelihood="poisson", which is for '
                "independent counts. Pass an array of weights, or leave the likelihood out."
            )
        whitened = Whitened(ranks, xp, A, options.weights, single, options.threads)
        A = Operator("A", whitened)
        flat = whitened.data(flat)
    else:
        weights = read_diagonal(options.weights, flat, layout, A.dimsd, single)

    prior = None if options.prior is None else Operator("prior", options.prior)
    model = Model(ranks, A, layout, single, weights, prior, options.threads, flat.columns)
    model.x_layout.is_real = options.bounds is not None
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
