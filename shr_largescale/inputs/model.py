"""The operator, prepared once for any number of y."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays.layout import Layout
from ..arrays.ranks import Ranks, is_distributed
from ..arrays.vectors import Space, Vector
from ..krylov.norm import estimate_norm
from .arrays import is_complex, working_type
from .linear import LinearMap
from .operator import Operator
from .shapes import same_grid


def ranks_for(*values: Any) -> Ranks:
    """Return the processes that hold the first distributed value, or this process alone."""
    for value in filter(is_distributed, values):
        from ..arrays.distributed import MPIRanks

        return MPIRanks(value.base_comm)
    return Ranks()


class PenaltySizes(NamedTuple):
    """‖WA‖ and ‖L‖. The square of their ratio is the α at which the two terms weigh the same."""

    operator: float
    penalty: float


class Model:
    """Products with WAP, which maps z to weighted data, and all that depends on it alone.

    Attributes
    ----------
    A, prior
        The products of A and of P, which may be None.
    weights
        The diagonal of W, or None.
    y_layout, x_layout, z_layout
        The form of the vectors at each stage.
    single
        Whether the work is in single precision.
    columns, x_shape
        Several right-hand sides lie end to end in one vector, and make one block-diagonal problem.
        ``x_shape`` is (columns, *A.dims).
    """

    def __init__(
        self,
        ranks: Ranks,
        operator: Operator,
        y_layout: Layout,
        single: bool,
        weights: Vector | None = None,
        prior: Operator | None = None,
        threads: int | None = None,
        columns: int = 1,
    ) -> None:
        self.ranks, self.operator, self.single, self.weights = ranks, operator, single, weights
        xp = y_layout.space.xp
        self.y_layout, self.x_layout = y_layout, ranks.layout(xp)
        self.z_layout = self.x_layout
        self.A = LinearMap(operator, y_layout, self.x_layout, single, threads, columns)
        self.prior = None
        if prior is not None:
            _check_prior(operator, prior)
            self.z_layout = ranks.layout(xp)
            self.prior = LinearMap(prior, self.x_layout, self.z_layout, single, threads, columns)
        self.columns, self.threads, self.x_shape = columns, threads, (columns, *operator.dims)
        self.shape = columns * operator.shape[0], columns * (prior or operator).shape[1]
        self.wants_complex = operator.wants_complex or bool(prior and prior.wants_complex)
        self.penalty_sizes: PenaltySizes | None = None
        self._plain_norm: float | None = None
        self._effective_weights: tuple[float, float] | None = None
        self._prior_sizes: tuple[float, float] | None = None

    @property
    def range(self) -> Space:
        return self.y_layout.space

    @property
    def domain(self) -> Space:
        return self.z_layout.space

    @property
    def eps(self) -> float:
        return max(self.A.eps, self.prior.eps if self.prior else 0.0)

    @property
    def is_plain(self) -> bool:
        """Whether WAP is just A."""
        return self.weights is None and self.prior is None and self.penalty_sizes is None

    def penalised(
        self, sizes: PenaltySizes, standard_form: LinearMap | None = None, freedom: int = 0
    ) -> Model:
        """Return the model for a quadratic penalty, whose null space uses up ``freedom`` data."""
        model = copy.copy(self)
        model.penalty_sizes, model.prior = sizes, standard_form
        vars(model).update(rows=max(self.rows - freedom, 1), one_column=None)
        return model

    def forward(self, z: Vector) -> Vector:
        return self.weighted(self.A.forward(self.prior.forward(z) if self.prior else z))

    def adjoint(self, y: Vector) -> Vector:
        x = self.A.adjoint(self.weighted(y))
        return self.prior.adjoint(x) if self.prior else x

    def weighted(self, y: Vector) -> Vector:
        if self.weights is None:
            return y
        with np.errstate(all="ignore"):
            return self.weights * y

    def random_data(self, rng: np.random.Generator, like: Vector) -> Vector:
        """Return random signs, shaped ``like`` the data and zero where the weights are."""
        signs = self.y_layout.random(rng, like[: self.shape[0]], signs=True)
        return signs if self.weights is None else signs * (self.weights > 0)

    @cached_property
    def one_column(self) -> Model | None:
        """The model of one right-hand side, if there are several and they share their weights.

        It has the same spectrum, so probes can run on it.
        """
        weights = None if self.weights is None else self.weights.reshape(self.columns, -1)
        if self.columns == 1 or not (weights is None or bool((weights == weights[0]).all())):
            return None
        one = copy.copy(self)
        vars(one).pop("rows", None)
        one.A, one.prior = self.A.for_one_column(), self.prior and self.prior.for_one_column()
        one.weights = None if weights is None else weights[0]
        one.columns, one.x_shape = 1, (1, *self.x_shape[1:])
        one.shape = self.shape[0] // self.columns, self.shape[1] // self.columns
        return one

    @property
    def probed(self) -> Model:
        return self.one_column or self

    @cached_property
    def rows(self) -> int:
        """The number of data that have a weight above zero."""
        if self.weights is None:
            return self.shape[0]
        return int(self.range.total(int((self.weights > 0).sum())))

    @cached_property
    def weight_norm(self) -> float:
        return 1.0 if self.weights is None else self.range.largest(self.weights)

    def plain_norm(self, like: Vector) -> float:
        """Return an estimate of ‖A‖ without weights or prior. ``like`` is any data."""
        if self._plain_norm is None:
            start = self.y_layout.random(np.random.default_rng(0), like)
            self._plain_norm = estimate_norm(self.A, start, self.shape[0])
        return self._plain_norm

    def effective_weights(self, like: Vector) -> tuple[float, float]:
        """Return the typical and the largest weight that A meets, over ‖W‖. ``like`` is any z.

        The typical one is ‖WAx‖ / ‖Ax‖ for a random x. Rows of zeros count in neither.
        """
        if self.weights is None:
            return 1.0, 1.0
        if self._effective_weights is None:
            x, space = self.prior.forward(like) if self.prior else like, self.range
            image = self.A.forward(self.x_layout.random(np.random.default_rng(0), x))
            self._effective_weights = 1.0, 1.0
            if size := space.norm(image) * self.weight_norm:
                largest = space.largest(self.weights * (image != 0)) / self.weight_norm
                self._effective_weights = space.norm(self.weighted(image)) / size, largest
        return self._effective_weights

    def prior_sizes(self, like: Vector) -> tuple[float, float]:
        """Return ‖P‖, and its squared gain on the finest detail over ‖P‖². ``like`` is any z."""
        if self.prior is None:
            return 1.0, 1.0
        if self._prior_sizes is None:
            rng, xp = np.random.default_rng(0), self.domain.xp
            x = self.prior.forward(self.z_layout.random(rng, like))
            norm = self.prior.operator.structure.norm or estimate_norm(
                self.prior, self.x_layout.random(rng, x), self.operator.shape[1]
            )
            stripes = (1 - 2 * ((xp.arange(x.size) + self.x_layout.offset) % 2)).astype(x.dtype)
            gain = self.domain.norm(self.prior.adjoint(stripes)) / self.prior.range.norm(stripes)
            self._prior_sizes = norm, min(1.0, gain / norm) ** 2 if norm else 1.0
        return self._prior_sizes


def in_precision(values: Vector, xp: Any, single: bool, complex_: bool = False) -> Vector:
    """Return a copy in the working precision."""
    with np.errstate(all="ignore"):
        return xp.array(values, working_type(single, complex_ or is_complex(values)))


def _check_prior(A: Operator, P: Operator) -> None:
    if is_distributed(P.source) != is_distributed(A.source):
        raise TypeError("Only one of A and prior is a pylops-mpi operator; pass both or neither.")
    if not same_grid(P.dimsd, A.dims):
        raise ValueError(
            f"prior returns arrays of shape {P.dimsd}, but A takes {A.dims}; "
            "build the prior for A.dims."
        )
