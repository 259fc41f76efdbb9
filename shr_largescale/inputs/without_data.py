"""An operator's products, when there is no y to show what kind of array it takes."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays.ranks import Ranks, is_distributed
from ..arrays.vectors import Vector, library_of
from .arrays import working_type
from .linear import LinearMap, single_precision
from .operator import Operator


def prepare_without_data(
    ranks: Ranks, operators: list[Operator], rng: np.random.Generator
) -> tuple[list[LinearMap], Vector]:
    """Return the products of operators of one shape, and a Gaussian vector in their range."""
    first = operators[0]
    complex_ = any(operator.wants_complex for operator in operators)
    errors = []
    for blank in _blanks(first):
        xp = library_of(getattr(blank, "local_array", blank))
        single = single_precision(xp, *(operator.dtype for operator in operators))
        range_ = ranks.layout(xp)
        domain = ranks.layout(xp)
        maps = [LinearMap(operator, range_, domain, single, None) for operator in operators]
        like = range_.unwrap(blank, "y").astype(working_type(single, complex_))
        start = range_.random(rng, like)
        try:
            image = maps[0].adjoint(start)
        except Exception as error:  # the operator's own way to refuse this kind of array
            errors.append(error)
            continue
        if not all(operator.complex_linear for operator in operators):
            # A real start would miss half of a complex range, so let the operator show its range.
            start = range_.random(rng, maps[0].forward(image))
        return maps, start
    raise errors[0]


def _blanks(operator: Operator) -> Iterator[Any]:
    """Yield data of each kind that the operator may take, the likeliest first."""
    rows = operator.shape[0]
    source = operator.source
    if is_distributed(source):
        from ..arrays.distributed import blank_arrays

        yield from blank_arrays(rows, source.base_comm, np.float32)
        return
    imported = [sys.modules[name] for name in ("jax.numpy", "cupy") if name in sys.modules]
    for xp in dict.fromkeys([_library_inside(source), np, *imported]):
        yield xp.ones(rows, np.float32)


def _library_inside(value: Any, depth: int = 6) -> Any:
    """Return the library of the first JAX or CuPy object that an operator is built from."""
    if library_of(value) is not np:
        return library_of(value)
    if type(value).__name__ == "JaxOperator":
        return sys.modules["jax.numpy"]
    if not depth:
        return np
    parts = []
    if hasattr(value, "matvec"):
        parts = list(getattr(value, "__dict__", {}).values())
    elif isinstance(value, list | tuple):
        parts = list(value)
    for part in parts[:100]:
        if (xp := _library_inside(part, depth - 1)) is not np:
            return xp
    return np
