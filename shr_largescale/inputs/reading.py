"""From the arguments of a solve to a `System`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays.ranks import Ranks, is_distributed
from ..arrays.vectors import library_of
from ..exceptions import InputWarning
from ..terms import Huber, Misfit
from .linear import single_precision
from .model import Model
from .operator import Operator
from .options import Options
from .penalty import check_prior, read_bounds, read_penalty, require_numpy
from .photons import read_counts
from .shapes import Flat, flatten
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
    data = flatten("y", y, layout, A.dimsd, f"A, of shape {A.shape},")
    dtypes = [A.dtype]
    if np.dtype(data.values.dtype).kind in "fc":  # Integers hold no precision of their own.
        dtypes.append(data.values.dtype)
    single = single_precision(xp, *dtypes)

    weights = None
    if is_operator(options.weights, A, data.columns):
        _refuse_poisson(options)
        whitened = Whitened(ranks, xp, A, options.weights, single, options.threads)
        A = Operator("A", whitened)
        data = whitened.data(data)
    else:
        weights = read_diagonal(options.weights, data, layout, A.dimsd, single)

    prior = None if options.prior is None else Operator("prior", options.prior)
    model = Model(ranks, A, layout, single, weights, prior, options.threads, data.columns)
    model.x_layout.is_real = options.bounds is not None
    if not model.rows:
        ranks.warn(
            "Every entry of y is masked or has weight 0, so there is nothing to fit and x is "
            "just x0, or zero. A mask is True where an entry is bad; a weight is 0 there.",
            InputWarning,
        )

    penalty = read_penalty(model, options.penalty)
    data, misfit = _read_misfit(model, data, options.likelihood, hints)
    system = System(model, data, options.x0)
    system.misfit = misfit
    system.penalty = penalty
    system.hints = hints
    system.bounds = read_bounds(system, options.bounds)
    check_prior(system)
    return system


def _read_misfit(model: Model, y: Flat, likelihood: str, hints: Hints) -> tuple[Flat, Misfit]:
    """Return the misfit for this likelihood, after y as that misfit takes it."""
    if likelihood == "gaussian":
        return y, System.misfit
    require_numpy("likelihood", model)
    if likelihood == "poisson":
        return read_counts(model, y, hints.baseline)
    return y, Huber()


def _refuse_poisson(options: Options) -> None:
    """Refuse to mix counts, whose deviance is a sum over independent entries."""
    if options.likelihood == "poisson":
        raise ValueError(
            'An operator as weights cannot be combined with likelihood="poisson", which is for '
            "independent counts. Pass an array of weights, or leave the likelihood out."
        )
