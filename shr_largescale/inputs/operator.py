"""What can be read off the user's operator or matrix without applying it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import pylops
import scipy.sparse

from ..krylov.nodes import Nodes
from .arrays import Shape, unmasked


class WeakModes(NamedTuple):
    """Pictures that A sees far less than others of the same frequency, as profiles over ``labels``.

    A point with the label k takes entry k of a profile, and one with the highest label takes zero.
    Neighbouring labels are a point apart. ``shares`` says how much of A*A each cosine meets.
    ``labels`` covers the last two axes of x, and each slice of a volume has a profile of its own.
    """

    labels: Any
    shares: Any


class Convolution(NamedTuple):
    """A pads x with zeros to ``grid``, convolves it circularly, and keeps the first ``dimsd``."""

    grid: tuple[int, ...]
    transfer: Callable[[], Any]
    """Returns the `scipy.fft.rfftn` of the kernel, or an array that broadcasts to it."""


class Gram(Protocol):
    """A matrix S that is about AA*, and rather larger, for an A that maps images or volumes."""

    @property
    def finest(self) -> float:
        """The eigenvalue of S on the finest detail."""

    def solved(self, values: Any, weights: Any, step: float) -> Any:
        """Return (I + step·WSW)⁻¹ times each column of flat ``values``. W may be None."""


class Structure(NamedTuple):
    """What an operator knows of itself. That chooses the method, and spares it products."""

    norm: float | None = None
    """The largest singular value."""
    modes: Callable[[], Nodes | None] = lambda: None
    """Returns the share of the modes at each singular value, and how far down that holds."""
    weak_modes: WeakModes | None = None
    convolution: Convolution | None = None
    gram: Callable[[], Gram] | None = None
    """Returns an approximation of AA*. That needs Numba."""


class Structured(Protocol):
    """An operator that can say what it is."""

    def shr_structure(self) -> Structure:
        """It holds only for the class that defines it, as a subclass may change the products."""


class Operator:
    """The user's ``source``, which messages call ``name``.

    Attributes
    ----------
    matrix
        The entries, if they are stored, or else None.
    dims, dimsd
        The shapes of x and y, as in PyLops.
    complex_linear
        False for an operator that is linear only over the real numbers, such as a real FFT.
    flat
        Whether x stays flat even for a shaped y.
    """

    def __init__(self, name: str, source: Any) -> None:
        self.name = name
        self.source = source
        _refuse_other_interfaces(name, source)
        self.matrix: Any = _stored_matrix(name, source)

        typed = source if self.matrix is None else self.matrix
        self.shape = shape = _as_shape(typed.shape)
        if len(shape) != 2 or 0 in shape:
            raise ValueError(
                f"{name} has shape {shape}; pass a matrix or an operator with two dimensions, "
                "neither of them empty."
            )
        self.dtype = np.dtype(getattr(typed, "dtype", None))

        # Only an operator declares these. To an xarray or h5py array, "dims" names its axes.
        declared = source if hasattr(source, "matvec") else None
        self.dimsd = _as_shape(getattr(declared, "dimsd", None), shape[0])
        self.dims = _as_shape(getattr(declared, "dims", None), shape[1])
        self.complex_linear = bool(getattr(declared, "clinear", True))
        self.flat = bool(getattr(declared, "forceflat", False))
        if (math.prod(self.dimsd), math.prod(self.dims)) != shape:
            raise ValueError(
                f"{name} has shape {shape} but dimsd={self.dimsd} and dims={self.dims}; "
                "make them agree."
            )
        if self.matrix is None and not callable(getattr(source, "rmatvec", None)):
            raise self.no_adjoint()

    @property
    def wants_complex(self) -> bool:
        """Whether it makes x complex, even for real data."""
        return self.dtype.kind == "c" and self.complex_linear

    @property
    def structure(self) -> Structure:
        """What the operator says of itself, if its own class defines `Structured.shr_structure`."""
        source: Structured = self.source
        if "shr_structure" in vars(type(source)):
            return source.shr_structure()
        return Structure()

    def no_adjoint(self) -> TypeError:
        """Return the error to raise if the operator turns out to have no adjoint."""
        return TypeError(
            f"{self.name} ({type(self.source).__name__}) has no adjoint, and the solver needs "
            "one. Give it rmatvec (SciPy), _rmatvec (a PyLops subclass) or a second function "
            "(pylops.FunctionOperator)."
        )


def _stored_matrix(name: str, source: Any) -> Any:
    """Return the dense or sparse matrix that ``source`` is or wraps, or None if it has none."""
    if type(source) is pylops.MatrixMult and source.explicit:
        return source.A
    if scipy.sparse.issparse(source) or type(source).__module__.startswith("cupyx."):
        return source
    if hasattr(source, "matvec"):
        return None
    return unmasked(name, source)


def _as_shape(value: Any, default: int = 0) -> Shape:
    """Return a tuple of integers. A lone integer is one axis, and anything else is ``default``."""
    sizes = np.atleast_1d(value)
    if sizes.dtype.kind not in "iuf":
        return (default,)
    return tuple(sizes.astype(int).tolist())


def _refuse_other_interfaces(name: str, source: Any) -> None:
    """Say how to wrap the kinds of operator that users are likely to try, and that cannot work."""
    if hasattr(source, "ishape") and hasattr(source, "oshape"):
        raise TypeError(
            f"{name} is a SigPy Linop, which does not say whether it is real or complex. Wrap it "
            "with the type of your data, as in pylops.FunctionOperator("
            "lambda x: S(x.reshape(S.ishape)).ravel(), lambda y: S.H(y.reshape(S.oshape)).ravel(), "
            "np.prod(S.oshape), np.prod(S.ishape), dtype=y.dtype), and pass y.ravel()."
        )
    if any(kind.__name__ == "TorchOperator" for kind in type(source).__mro__):
        raise TypeError(
            f"{name} is a pylops.TorchOperator, which serves PyTorch's autograd. Pass the PyLops "
            "operator that you built it from, and y as y.detach().cpu().numpy()."
        )
    if callable(source) and not hasattr(source, "matvec"):
        raise TypeError(
            f"{name} is a function. Wrap it with its adjoint, as in "
            "pylops.FunctionOperator(forward, adjoint, rows, columns)."
        )
