"""Any operator or matrix, as two products on flat vectors of one precision."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ..arrays.layout import Layout
from ..arrays.sparse import SparseProducts
from ..arrays.threads import limited_to
from ..arrays.vectors import Space, Vector, library_of
from .arrays import is_complex, is_single, working_type
from .operator import Operator

Product = Callable[[Vector], Vector]

_AS_IT_IS = contextlib.nullcontext()


class LinearMap:
    """The products of an operator. They return memory that may be read but not kept or changed.

    A vector may hold several ``columns`` end to end, to each of which the operator is applied.
    """

    def __init__(
        self,
        operator: Operator,
        range_: Layout,
        domain: Layout,
        single: bool,
        threads: int | None,
        columns: int = 1,
    ) -> None:
        self.operator = operator
        self.range_layout = range_
        self.domain_layout = domain
        self.eps = float(np.finfo(working_type(single, False)).eps)
        """The precision of the products, which is only known once they have been seen."""
        self._single = single
        self._threads = threads
        self._columns = columns
        self._adjoint_works = False
        self._names = [f"The {way} product of {operator.name}" for way in ("forward", "adjoint")]

        self._is_real: bool | None = None
        """Whether the operator maps real vectors to real ones, or None until that has been seen."""
        self._products: tuple[Product, Product]
        if operator.matrix is None:
            self._products = operator.source.matvec, operator.source.rmatvec
            if operator.dtype.kind == "c" or not operator.complex_linear:
                self._is_real = False
        else:
            self._is_real = operator.dtype.kind != "c"
            dtype = working_type(single, not self._is_real)
            self._products = _matrix_products(operator.matrix, dtype, self.range.xp, threads)

    @property
    def range(self) -> Space:
        """The arithmetic of the vectors that the operator returns."""
        return self.range_layout.space

    @property
    def domain(self) -> Space:
        """The arithmetic of the vectors that it takes."""
        return self.domain_layout.space

    def forward(self, x: Vector) -> Vector:
        """Return Ax."""
        return self._each(False, x)

    def adjoint(self, y: Vector) -> Vector:
        """Return A*y. If x must be real, the adjoint is the real part of that."""
        x = self._each(True, y)
        if self.domain_layout.is_real and is_complex(x):
            return x.real.copy()
        return x

    def for_one_column(self) -> LinearMap:
        """Return the same operator, for vectors that hold one right-hand side."""
        single = copy.copy(self)
        vars(single)["_columns"] = 1
        return single

    def _each(self, adjoint: bool, x: Vector) -> Vector:
        """Apply the operator or its adjoint to each column."""
        if self._columns == 1:
            return self._apply(adjoint, x)
        images = [self._apply(adjoint, part).copy() for part in x.reshape(self._columns, -1)]
        return self.range.xp.concatenate(images)

    def _apply(self, adjoint: bool, x: Vector) -> Vector:
        """Apply it to one column, which may be complex even if the operator is not."""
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
        """Call the user's code, and check what it returns."""
        operator = self.operator
        source = self.domain_layout
        target = self.range_layout
        if adjoint:
            source, target = target, source
        try:
            with limited_to(self._threads) if self._threads else _AS_IT_IS:
                result = self._products[adjoint](source.wrap(x))
        except (NotImplementedError, AttributeError) as error:
            # A PyLops operator with no _rmatvec of its own looks for that of its attribute Op.
            missing = isinstance(error, NotImplementedError) or error.name == "Op"
            if missing and not self._adjoint_works:
                raise operator.no_adjoint() from error
            raise
        self._adjoint_works |= adjoint

        xp = target.space.xp
        name = self._names[adjoint]
        out = xp.asarray(target.unwrap(result, name)).reshape(-1)
        size = math.prod(getattr(result, "global_shape", out.shape))
        if out.dtype.kind not in "fc" or size != operator.shape[adjoint]:
            raise ValueError(
                f"{name} returned {size} entries of type {out.dtype}. It must return "
                f"{operator.shape[adjoint]} floating-point numbers; check its shape and dtype."
            )
        dtype = working_type(self._single, is_complex(out))
        if xp is np and out.dtype == dtype:
            return np.ascontiguousarray(out)
        self.eps = max(self.eps, float(np.finfo(out.dtype).eps))
        with np.errstate(all="ignore"):
            return out.astype(dtype)


def single_precision(xp: Any, *dtypes: Any) -> bool:
    """Whether to work in single precision: all the types are, or ``xp`` has nothing better."""
    return is_single(xp.asarray(1.0).dtype) or all(map(is_single, dtypes))


def _matrix_products(
    matrix: Any, dtype: np.dtype[Any], xp: Any, threads: int | None
) -> tuple[Product, Product]:
    """Return the products of a stored matrix, which is converted to ``dtype`` once."""
    if scipy.sparse.issparse(matrix):
        products = SparseProducts(matrix, dtype, threads)
        return products.forward, products.adjoint
    if type(matrix).__module__.startswith("cupyx."):
        if matrix.dtype != dtype:
            matrix = matrix.astype(dtype)
    elif library_of(matrix) is np:
        matrix = xp.asarray(matrix, dtype)
    else:
        matrix = library_of(matrix).asarray(matrix, dtype)

    @np.errstate(all="ignore")
    def forward(x: Vector) -> Vector:
        return matrix @ x

    @np.errstate(all="ignore")
    def adjoint(y: Vector) -> Vector:
        return (y.conj() @ matrix).conj()  # JAX would copy the matrix to transpose it

    return forward, adjoint
