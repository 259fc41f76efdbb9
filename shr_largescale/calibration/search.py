"""The parameters at which the gradient of the evidence vanishes, and their standard errors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..inputs.system import Hints
from ..results.bar import new_bar
from ..terms.base import Array
from .evidence import Evidence
from .family import Family

_MOST_ROUNDS = 20
# These lengths are in the units of `Evidence`.
_FIRST_RADIUS, _SETTLED, _DIFFERENCE = 0.5, 0.015, 0.15
_DECIDED = 0.25  # the largest error of a parameter that the data decide, unless it is below
_DECIDED_SHARE = 0.1  # this share of the start
_GUESS = 0.35  # the error of any other, as a share of its start
_HOPE = 9  # how much more curvature there may be at the answer than at the start
# The prior is not the scene's, which biases what the determinant decides. These were fitted: the
# share of its gradient that is in doubt, a least error, and the modes from which that is small.
_BIAS, _LEAST_BIAS, _FEW_MODES = 0.1, 0.09, 60
# A change that x can make up for, such as a shift, has far less than its Gauss–Newton curvature.
_FLAT = 0.1


class Fit(NamedTuple):
    point: Array
    errors: Array
    undecided: list[str]
    spread: Array
    """The errors that bear on the solution. That of a parameter which only moves x is 0."""
    settled: bool


def fit(family: Family, y: Any, hints: Hints, show: bool, options: dict[str, Any]) -> Fit:
    with new_bar(desc="calibrating", unit=" operators", disable=not show) as bar:
        evidence = Evidence(family, y, hints, options)
        search, effective = _Search(family, evidence, bar), np.isfinite(evidence.units)
        free, settled = np.zeros_like(effective), True
        decided = np.maximum(_DECIDED, _DECIDED_SHARE * abs(family.start) / search.units)
        # While one parameter is far off, its residual can hide another.
        for _ in range(2):
            expected = evidence.gauss_newton()
            wider = free | (search.errors(_HOPE * expected, effective) < decided)
            if not (wider > free).any():
                break
            free, settled = wider, search.run(wider, expected)
            if (free == effective).all():
                break
        hessian = search.hessian(free)
        flat = free & (np.diag(hessian) <= _FLAT * np.diag(expected))
        errors = search.errors(hessian, free & ~flat)
        lost, free = free & ~(errors < decided), errors < decided
        if free.any() and abs(search.moved * lost).max() > _DIFFERENCE:
            search.go(-search.moved * lost)
            settled = search.run(free, expected)
    # The determinant ignores a parameter that leaves the singular values alone.
    idle = ~effective | (flat & (search.gradient.determinant**2 < 9 * search.gradient.modes))
    unknown = np.minimum(
        np.maximum(_GUESS * abs(family.start), _DECIDED * evidence.units),
        (family.high - family.low) / 2,
    )
    errors = np.where(free, errors * search.units, unknown)
    names = [name for name, decided in zip(family.names, free, strict=True) if not decided]
    point = np.asarray(np.where(free, search.point, family.start))
    spread = np.where(idle, 0, errors)
    return Fit(point, errors, names, spread, settled or not free.any())


def first_step(family: Family, y: Any, hints: Hints, options: dict[str, Any]) -> Array:
    """Return the Gauss–Newton step from the start, which is cheap and falls short."""
    evidence = Evidence(family, y, hints, options)
    slope = evidence.gradient(family.start, family.first).total
    return -np.linalg.lstsq(evidence.gauss_newton(), slope)[0] * np.nan_to_num(
        evidence.units, posinf=0
    )


def neighbours(family: Family, found: Fit) -> Iterator[Any]:
    """Yield operators at the edge of the doubt that remains: for each parameter, and for all."""
    steps = np.diag(found.spread)[found.spread > 0]
    for step in [*steps, -steps.sum(axis=0)]:
        yield family.toward(found.point, step)[1]


class _Search:
    """Quasi-Newton steps (BFGS) within a trust region."""

    def __init__(self, family: Family, evidence: Evidence, bar: Any) -> None:
        self._family, self._evidence, self._bar = family, evidence, bar
        self.units, self.point = np.nan_to_num(evidence.units, posinf=1), family.start
        self.gradient = evidence.gradient(self.point, family.first)

    @property
    def moved(self) -> Array:
        return (self.point - self._family.start) / self.units

    def go(self, step: Array) -> tuple[Array, Array]:
        """Return the step that was allowed, and the change of the gradient."""
        before, old = self.point, self.gradient.total
        self.point, A = self._family.toward(before, step * self.units)
        self.gradient = self._evidence.gradient(self.point, A)
        self._bar.set_postfix(self._family.named(self.point), refresh=False)
        self._bar.update()
        return (self.point - before) / self.units, self.gradient.total - old

    def run(self, free: Array, hessian: Array) -> bool:
        """Return whether the steps became small."""
        family, radius, last = self._family, _FIRST_RADIUS, np.zeros(len(free))
        for _ in range(_MOST_ROUNDS):
            slope = self.gradient.total
            held = np.where(slope > 0, self.point <= family.low, self.point >= family.high)
            step = -self._inverse(hessian, free & ~held) @ slope
            if (length := abs(step).max()) < _SETTLED:
                return True
            step, change = self.go(step * min(radius / length, 1))
            if abs(step).max() < _SETTLED:
                return True
            if step @ last < 0:
                radius = min(radius, max(abs(step).max(), abs(last).max()) / 2)
            elif length > radius and step @ self.gradient.total < 0:
                radius *= 1.5
            last, pushed = step, hessian @ step
            # Powell's damping keeps the matrix positive definite.
            bend, expected = step @ change, step @ pushed
            if bend < 0.3 * expected:
                change = change + (0.3 * expected - bend) / (expected - bend) * (pushed - change)
            hessian = hessian + np.outer(change, change) / (step @ change)
            hessian -= np.outer(pushed, pushed) / expected
        return False

    def hessian(self, free: Array) -> Array:
        """Return half the Hessian, from differences of the gradient."""
        hessian = np.zeros((len(free), len(free)))
        for index in np.flatnonzero(free):
            for length in (_DIFFERENCE, -_DIFFERENCE):
                step = length * self.units * (np.arange(len(free)) == index)
                there, A = self._family.toward(self.point, step)
                if abs(made := (there - self.point)[index] / self.units[index]) > _DIFFERENCE / 5:
                    change = self._evidence.gradient(there, A).total - self.gradient.total
                    hessian[index] = change / made
                    self._bar.update()
                    break
        return (hessian + hessian.T) / 2

    def errors(self, hessian: Array, free: Array) -> Array:
        """Return the standard errors of the free parameters, and infinity for the others."""
        _, determinant, variance, modes = self.gradient
        inverse = self._inverse(hessian, free) * variance
        # The second term is the variance of the estimate of the determinant's part.
        doubt = (_BIAS * determinant) ** 2 + modes / self._evidence.probes
        least = _LEAST_BIAS * (1 + (_FEW_MODES / modes) ** 2) * determinant / modes
        variances = np.diag(inverse) + inverse**2 @ doubt + least**2 + _SETTLED**2
        return np.where(free, np.sqrt(variances), np.inf)

    def _inverse(self, hessian: Array, free: Array) -> Array:
        """Invert the part for the free parameters. What does not curve upward gets the error 1."""
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        values = np.maximum(values, self.gradient.variance)
        inverse = np.zeros_like(hessian)
        inverse[np.ix_(free, free)] = vectors / values @ vectors.T
        return inverse
