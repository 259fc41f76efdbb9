"""The named quadratic penalties as operators L, for the method that takes any L."""

from __future__ import annotations

import math
from typing import Any

import pylops

from .differences import gradient, gradient_adjoint, laplacian


def as_operator(name: str, dims: tuple[int, ...], dtype: Any) -> pylops.LinearOperator:
    size, ndim = math.prod(dims), len(dims)
    if name == "gradient":
        return pylops.FunctionOperator(
            lambda x: gradient(x.reshape(dims), ndim).ravel(),
            lambda field: gradient_adjoint(field.reshape(ndim, *dims)).ravel(),
            ndim * size,
            size,
            dtype=dtype,
        )

    def apply(x: Any) -> Any:
        return laplacian(x.reshape(dims), ndim).ravel()

    return pylops.FunctionOperator(apply, apply, size, size, dtype=dtype)
