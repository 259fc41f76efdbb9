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
from .linear import LinearMap
from .operator import Operator
from .shapes import same_grid
from .weights import Whitened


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
    whitened
        If W is an operator, the product WA, which then stands in the place of A. Otherwise None.
    y_layout, x_layout, z_layout
        The form of the vectors at each stage.
    penalty_sizes
        ‖WA‖ and ‖L‖, once the model has been prepared for a quadratic penalty.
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
        self.ranks = ranks
        self.operator = operator
        self.single = single
        self.weights = weights
        self.whitened = operator.source if isinstance(operator.source, Whitened) else None
        self.threads = threads
        self.columns = columns
        self.x_shape = (columns, *operator.dims)
        self.shape = columns * operator.shape[0], columns * (prior or operator).shape[1]
        self.wants_complex = operator.wants_complex or bool(prior and prior.wants_complex)

        xp = y_layout.space.xp
        self.y_layout = y_layout
        self.x_layout = ranks.layout(xp)
        self.z_layout = self.x_layout
        self.A = LinearMap(operator, y_layout, self.x_layout, single, threads, columns)
        self.prior = None
        if prior is not None:
            _check_prior(operator, prior)
            self.z_layout = ranks.layout(xp)
            self.prior = LinearMap(prior, self.x_layout, self.z_layout, single, threads, columns)

        self.penalty_sizes: PenaltySizes | None = None
        self._plain_norm: float | None = None
        self._effective_weights: tuple[float, float] | None = None
        self._prior_sizes: tuple[float, float] | None = None

    @property
    def range(self) -> Space:
        """The arithmetic of the data."""
        return self.y_layout.space

    @property
    def domain(self) -> Space:
        """The arithmetic of z."""
        return self.z_layout.space

    @property
    def eps(self) -> float:
        """The precision of the least precise product seen so far."""
        factors = [self.A, self.prior]
        if self.whitened:
            factors += [self.whitened.A, self.whitened.W]
        return max(factor.eps for factor in factors if factor)

    @property
    def is_plain(self) -> bool:
        """Whether WAP is just A."""
        is_weighted = self.weights is not None or self.whitened is not None
        return not is_weighted and self.prior is None and self.penalty_sizes is None

    def penalised(
        self, sizes: PenaltySizes, standard_form: LinearMap | None = None, freedom: int = 0
    ) -> Model:
        """Return the model for a quadratic penalty, whose null space uses up ``freedom`` data."""
        model = copy.copy(self)
        model.penalty_sizes = sizes
        model.prior = standard_form
        vars(model).update(rows=max(self.rows - freedom, 1), one_column=None)
        return model

    def forward(self, z: Vector) -> Vector:
        """Return WAPz."""
        x = self.prior.forward(z) if self.prior else z
        return self.weighted(self.A.forward(x))

    def adjoint(self, y: Vector) -> Vector:
        """Return (WAP)*y."""
        x = self.A.adjoint(self.weighted(y))
        return self.prior.adjoint(x) if self.prior else x

    def weighted(self, y: Vector) -> Vector:
        """Return y times any diagonal weights."""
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
        if self.columns == 1:
            return None
        one = copy.copy(self)
        if self.weights is not None:
            weights = self.weights.reshape(self.columns, -1)
            if not bool((weights == weights[0]).all()):
                return None
            one.weights = weights[0]
        vars(one).pop("rows", None)
        one.A = self.A.for_one_column()
        one.prior = self.prior and self.prior.for_one_column()
        one.columns = 1
        one.x_shape = (1, *self.x_shape[1:])
        one.shape = self.shape[0] // self.columns, self.shape[1] // self.columns
        return one

    @property
    def probed(self) -> Model:
        """The smallest model with the same spectrum."""
        return self.one_column or self

    @cached_property
    def rows(self) -> int:
        """The number of data that have a weight above zero."""
        if self.weights is None:
            return self.shape[0]
        return int(self.range.total(int((self.weights > 0).sum())))

    @cached_property
    def weight_norm(self) -> float:
        """‖W‖."""
        if self.whitened:
            return self.whitened.weight_norm
        return 1.0 if self.weights is None else self.range.largest(self.weights)

    def plain_norm(self, like: Vector) -> float:
        """Return an estimate of ‖A‖ without weights or prior. ``like`` is any data."""
        if self._plain_norm is None:
            A = self.A
            rows = self.shape[0]
            if self.whitened:
                A = self.whitened.A
                rows = A.operator.shape[0]
                like = self.whitened.blank_data().astype(like.dtype)
            start = A.range_layout.random(np.random.default_rng(0), like)
            self._plain_norm = estimate_norm(A, start, rows)
        return self._plain_norm

    def effective_weights(self, like: Vector) -> tuple[float, float]:
        """Return the typical and the largest weight that A meets, over ‖W‖. ``like`` is any z.

        The typical one is ‖WAx‖ / ‖Ax‖ for a random x. Rows of zeros count in neither.
        """
        if self.weights is None and self.whitened is None:
            return 1.0, 1.0
        if self._effective_weights is None:
            x = self.prior.forward(like) if self.prior else like
            x = self.x_layout.random(np.random.default_rng(0), x)
            self._effective_weights = self._weights_met_by(x)
        return self._effective_weights

    def _weights_met_by(self, x: Vector) -> tuple[float, float]:
        space = self.range
        if self.whitened:
            image = self.whitened.A.forward(x[: self.operator.shape[1]])
        else:
            image = self.A.forward(x)
        size = space.norm(image) * self.weight_norm
        if not size:
            return 1.0, 1.0
        if self.whitened:
            return space.norm(self.whitened.W.forward(image)) / size, 1.0
        largest = space.largest(self.weights * (image != 0)) / self.weight_norm
        return space.norm(self.weighted(image)) / size, largest

    def prior_sizes(self, like: Vector) -> tuple[float, float]:
        """Return ‖P‖, and its squared gain on the finest detail over ‖P‖². ``like`` is any z."""
        if self.prior is None:
            return 1.0, 1.0
        if self._prior_sizes is None:
            self._prior_sizes = self._measured_prior(self.prior, like)
        return self._prior_sizes

    def _measured_prior(self, prior: LinearMap, like: Vector) -> tuple[float, float]:
        rng = np.random.default_rng(0)
        x = prior.forward(self.z_layout.random(rng, like))
        norm = prior.operator.structure.norm
        if not norm:
            norm = estimate_norm(prior, self.x_layout.random(rng, x), self.operator.shape[1])
        if not norm:
            return 0.0, 1.0

        # The finest detail is a sign that alternates from each entry to the next.
        index = self.domain.xp.arange(x.size) + self.x_layout.offset
        finest = (1 - 2 * (index % 2)).astype(x.dtype)
        gain = self.domain.norm(prior.adjoint(finest)) / prior.range.norm(finest)
        return norm, min(1.0, gain / norm) ** 2


def _check_prior(A: Operator, P: Operator) -> None:
    """Refuse a prior whose output A cannot take."""
    if is_distributed(P.source) != is_distributed(A.source):
        raise TypeError("Only one of A and prior is a pylops-mpi operator; pass both or neither.")
    if not same_grid(P.dimsd, A.dims):
        raise ValueError(
            f"prior returns arrays of shape {P.dimsd}, but A takes {A.dims}; "
            "build the prior for A.dims."
        )
