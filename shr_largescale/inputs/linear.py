"""Any operator or matrix, as two products on flat vectors of one precision."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from ..arrays.sparse import SparseProducts
from ..arrays.team import Side
from ..arrays.vectors import Space, Vector, library_of
from .arrays import is_complex, is_single, unmasked, working_type

Product = Callable[[Vector], Vector]


class Description:
    """What can be read off an operator without applying or copying it."""

    def __init__(self, name: str, operator: Any) -> None:
        self.name, self.operator = name, operator
        self.matrix: Any = None
        if type(operator) is pylops.MatrixMult and operator.explicit:
            self.matrix = operator.A
        elif scipy.sparse.issparse(operator) or type(operator).__module__.startswith("cupyx."):
            self.matrix = operator
        elif not hasattr(operator, "matvec"):
            if callable(operator):
                raise TypeError(
                    f"{name} is a function. Wrap it with its adjoint, as in "
                    "pylops.FunctionOperator(forward, adjoint, rows, columns)."
                )
            self.matrix = unmasked(name, operator)
        source = operator if self.matrix is None else self.matrix
        shape = tuple(int(n) for n in source.shape)
        if len(shape) != 2 or 0 in shape:
            raise ValueError(
                f"{name} has shape {shape}; pass a matrix or an operator with two dimensions, "
                "neither of them empty."
            )
        self.shape = shape
        self.dtype = np.dtype(getattr(source, "dtype", None))
        self.dimsd = tuple(int(n) for n in getattr(operator, "dimsd", shape[:1]))
        self.dims = tuple(int(n) for n in getattr(operator, "dims", shape[1:]))
        self.complex_linear = bool(getattr(operator, "clinear", True))
        self.flat = bool(getattr(operator, "forceflat", False))
        if (math.prod(self.dimsd), math.prod(self.dims)) != shape:
            raise ValueError(
                f"{name} has shape {shape} but dimsd={self.dimsd} and dims={self.dims}; "
                "make them agree."
            )

    @property
    def wants_complex(self) -> bool:
        return self.dtype.kind == "c" and self.complex_linear

    def require_adjoint(self) -> None:
        if not callable(getattr(self.operator, "rmatvec", None)):
            raise self.no_adjoint()

    def no_adjoint(self) -> TypeError:
        return TypeError(
            f"{self.name} ({type(self.operator).__name__}) has no adjoint, and the solver needs "
            "one. Give it rmatvec (SciPy), _rmatvec (a PyLops subclass) or a second function "
            "(pylops.FunctionOperator)."
        )


class LinearMap:
    """The products of an operator. They return memory that may be read but not kept or changed."""

    def __init__(
        self, about: Description, range_: Side, domain: Side, single: bool, threads: int | None
    ) -> None:
        self.about, self._range, self._domain, self._single = about, range_, domain, single
        self.eps = float(np.finfo(working_type(single, False)).eps)
        """The precision of the products, which is only known once they have been seen."""
        self._adjoint_works = False
        self._is_real: bool | None = None
        if about.dtype.kind == "c" or not about.complex_linear:
            self._is_real = False
        if about.matrix is None:
            about.require_adjoint()
            self._products: tuple[Product, Product] = about.operator.matvec, about.operator.rmatvec
        else:
            self._is_real = about.dtype.kind != "c"
            dtype = working_type(single, not self._is_real)
            self._products = _matrix_products(about.matrix, dtype, self.range.xp, threads)

    @property
    def range(self) -> Space:
        return self._range.space

    @property
    def domain(self) -> Space:
        return self._domain.space

    def forward(self, x: Vector) -> Vector:
        return self._apply(False, x)

    def adjoint(self, y: Vector) -> Vector:
        return self._apply(True, y)

    def _apply(self, adjoint: bool, x: Vector) -> Vector:
        if not is_complex(x):
            return self._call(adjoint, x)
        # Many real operators drop an imaginary part, so they get the two parts in turn. Their
        # declared type proves nothing: only real output from both products does.
        if self._is_real is None:
            image = self._call(adjoint, x.real.copy())
            self._is_real = not is_complex(image) and not is_complex(self._call(not adjoint, image))
        if not self._is_real:
            return self._call(adjoint, x)
        with np.errstate(all="ignore"):
            out = self._call(adjoint, x.imag.copy()) * 1j
            out += self._call(adjoint, x.real.copy())
        return out

    def _call(self, adjoint: bool, x: Vector) -> Vector:
        about = self.about
        source, target = (self._range, self._domain) if adjoint else (self._domain, self._range)
        name = f"The {'adjoint' if adjoint else 'forward'} product of {about.name}"
        try:
            result = self._products[adjoint](source.wrap(x))
        except (NotImplementedError, AttributeError) as error:
            # A PyLops operator with no _rmatvec of its own looks for that of its attribute Op.
            missing = isinstance(error, NotImplementedError) or error.name == "Op"
            if missing and not self._adjoint_works:
                raise about.no_adjoint() from error
            raise
        self._adjoint_works |= adjoint
        xp = target.space.xp
        out = xp.asarray(target.unwrap(result, name)).reshape(-1)
        size = math.prod(getattr(result, "global_shape", out.shape))
        if np.dtype(out.dtype).kind not in "fc" or size != about.shape[adjoint]:
            raise ValueError(
                f"{name} returned {size} entries of type {out.dtype}. It must return "
                f"{about.shape[adjoint]} floating-point numbers; check its shape and dtype."
            )
        self.eps = max(self.eps, float(np.finfo(out.dtype).eps))
        dtype = working_type(self._single, is_complex(out))
        if xp is not np:
            return out.astype(dtype)
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(out, dtype)


def single_precision(xp: Any, *dtypes: Any) -> bool:
    """Whether to work in single precision: all the types are, or ``xp`` has nothing better."""
    return is_single(xp.asarray(1.0).dtype) or all(map(is_single, dtypes))


def _matrix_products(
    matrix: Any, dtype: np.dtype[Any], xp: Any, threads: int | None
) -> tuple[Product, Product]:
    if scipy.sparse.issparse(matrix):
        products = SparseProducts(matrix, dtype, threads)
        return products.forward, products.adjoint
    if type(matrix).__module__.startswith("cupyx."):
        matrix = matrix.astype(dtype) if matrix.dtype != dtype else matrix
    else:
        matrix = (xp if library_of(matrix) is np else library_of(matrix)).asarray(matrix, dtype)

    def forward(x: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return matrix @ x

    def adjoint(y: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return (matrix.T @ y.conj()).conj()

    return forward, adjoint
