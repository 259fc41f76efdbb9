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
from .minimisers import Quadratic

_MOST_ROUNDS = 20

# These lengths are in the units of `Evidence`.
_FIRST_RADIUS = 0.5  # of the trust region
_SETTLED = 0.015  # a step is small if it is below this, and well below the standard error
_HARMLESS_SHIFT = 0.003  # the data alone decide a parameter that the prior moves by less than this

# The data decide a parameter if its error is below the first number, in those units, or below the
# second share of its start. Any other parameter gets the third share of its start as its error.
_DECIDED = 0.25
_DECIDED_SHARE = 0.1
_GUESS = 0.35

_CURVATURE_GAIN = 9  # how much more curvature there may be at the answer than at the start
# A change that x can make up for, such as a shift, has less than this share of its Gauss–Newton
# curvature.
_FLAT = 0.1

# The prior is not the scene's, which biases what the determinant decides. These were fitted: the
# share of its gradient that may be wrong, and the number of modes below which the bias grows.
_WRONG_SHARE = 0.1
_FEW_MODES = 60


class Fit(NamedTuple):
    """The parameters, their standard errors, and the names of those that the data do not decide."""

    point: Array
    errors: Array
    undecided: list[str]
    spread: Array
    """The errors that bear on the solution. That of a parameter which only moves x is 0."""
    settled: bool


def fit(family: Family, y: Any, hints: Hints, show: bool, options: dict[str, Any]) -> Fit:
    """Fit the parameters, with the options of `solve` that `Evidence` takes.

    A quadratic penalty sees only the spectrum of x. If it leaves a parameter undecided, total
    variation has a try, as it sees edges too.
    """
    with new_bar(desc="calibrating", unit=" operators", disable=not show) as bar:
        evidence = Evidence(family, y, hints, options)
        found = _fitted(family, evidence, bar)
        if found.undecided and isinstance(evidence.minimiser, Quadratic):
            evidence = Evidence(family, y, hints, options | {"penalty": "tv"})
            other = _fitted(family, evidence, bar)
            if len(other.undecided) < len(found.undecided):
                return other
    return found


def _fitted(family: Family, evidence: Evidence, bar: Any) -> Fit:
    search = _Search(family, evidence, bar)
    has_effect = np.isfinite(evidence.units)
    most_error = np.maximum(_DECIDED, _DECIDED_SHARE * abs(family.start) / search.units)

    # Search along the parameters that may be decided. While one is far off, its residual can hide
    # another, so they are chosen twice.
    free = np.zeros_like(has_effect)
    settled = True
    for _ in range(2):
        expected = evidence.gauss_newton()
        promising = search.errors(_CURVATURE_GAIN * expected, has_effect, by_data=True) < most_error
        if not (promising & ~free).any():
            break
        free |= promising
        settled = search.run(free, expected)
        if (free == has_effect).all():
            break

    # The true curvature shows which of them are decided. The others go back to their start.
    by_data = search.shift(evidence.gauss_newton(), free) < _HARMLESS_SHIFT
    hessian = search.hessian(free)
    is_flat = free & (np.diag(hessian) <= _FLAT * np.diag(expected))
    errors = search.errors(hessian, free & ~is_flat, by_data)
    is_decided = errors < most_error
    way_back = -search.moved * (free & ~is_decided)
    if is_decided.any() and abs(way_back).max() > evidence.minimiser.difference:
        search.go(way_back)
        settled = search.run(is_decided, expected)

    guesses = np.maximum(_GUESS * abs(family.start), _DECIDED * evidence.units)
    guesses = np.minimum(guesses, (family.high - family.low) / 2)
    errors = np.where(is_decided, errors * search.units, guesses)
    # The determinant ignores a parameter that leaves the singular values alone, as a shift does.
    gradient = search.gradient
    is_ignored = (gradient.determinant**2 < 9 * gradient.modes) & (search.bias < most_error)
    only_moves_x = is_flat & is_ignored
    return Fit(
        point=np.asarray(np.where(is_decided, search.point, family.start)),
        errors=errors,
        undecided=[family.names[index] for index in np.flatnonzero(~is_decided)],
        spread=np.where(only_moves_x | ~has_effect, 0, errors),
        settled=settled or not is_decided.any(),
    )


def first_step(family: Family, y: Any, hints: Hints, options: dict[str, Any]) -> Array:
    """Return the Gauss–Newton step from the start, which is cheap and falls short."""
    evidence = Evidence(family, y, hints, options)
    slope = evidence.gradient(family.start, family.first).total
    step = -np.linalg.lstsq(evidence.gauss_newton(), slope)[0]
    return step * np.nan_to_num(evidence.units, posinf=0)


def neighbours(family: Family, found: Fit) -> Iterator[Any]:
    """Yield operators one standard error away: for each parameter, and for all at once."""
    steps = np.diag(found.spread)[found.spread > 0]
    for step in [*steps, -steps.sum(axis=0)]:
        yield family.toward(found.point, step)[1]


class _Search:
    """Quasi-Newton steps (BFGS) within a trust region."""

    def __init__(self, family: Family, evidence: Evidence, bar: Any) -> None:
        self._family = family
        self._evidence = evidence
        self._bar = bar
        self.units = np.nan_to_num(evidence.units, posinf=1)
        self.point = family.start
        self.gradient = evidence.gradient(self.point, family.first)

    @property
    def moved(self) -> Array:
        """How far each parameter is from its start, in units."""
        return (self.point - self._family.start) / self.units

    def go(self, step: Array) -> tuple[Array, Array]:
        """Return the step that was allowed, and the change of the gradient."""
        old_point = self.point
        old_slope = self.gradient.total
        self.point, A = self._family.toward(old_point, step * self.units)
        self.gradient = self._evidence.gradient(self.point, A)
        self._bar.set_postfix(self._family.named(self.point), refresh=False)
        self._bar.update()
        return (self.point - old_point) / self.units, self.gradient.total - old_slope

    def run(self, free: Array, hessian: Array) -> bool:
        """Move the ``free`` parameters, and return whether the steps became small."""
        family = self._family
        radius = _FIRST_RADIUS
        last = np.zeros(len(free))
        for _ in range(_MOST_ROUNDS):
            slope = self.gradient.total
            held = np.where(slope > 0, self.point <= family.low, self.point >= family.high)
            step = -self._inverse(hessian, free & ~held) @ slope
            accuracy = self._evidence.minimiser.accuracy
            small = np.clip(self.errors(hessian, free, by_data=True) / 3, accuracy, _SETTLED)
            if (abs(step) < small).all():
                return True
            length = abs(step).max()
            step, change = self.go(step * min(radius / length, 1))
            if (abs(step) < small).all():
                return True

            if step @ last < 0:  # the last step went too far
                radius = min(radius, max(abs(step).max(), abs(last).max()) / 2)
            elif length > radius and step @ self.gradient.total < 0:
                radius *= 1.5
            last = step
            hessian = _updated(hessian, step, change)
        return False

    def hessian(self, free: Array) -> Array:
        """Return half the Hessian, from differences of the gradient."""
        hessian = np.zeros((len(free), len(free)))
        length = self._evidence.minimiser.difference
        for index in np.flatnonzero(free):
            for sign in (1, -1):  # the first way may be barred by a limit
                step = np.zeros(len(free))
                step[index] = sign * length * self.units[index]
                there, A = self._family.toward(self.point, step)
                made = (there - self.point)[index] / self.units[index]
                if abs(made) > length / 5:
                    nearby = self._evidence.gradient(there, A, is_nearby=True)
                    hessian[index] = (nearby.total - self.gradient.total) / made
                    self._bar.update()
                    break
        return (hessian + hessian.T) / 2

    @property
    def bias(self) -> Array:
        """The fitted allowance for a prior that is not the scene's."""
        _, determinant, _, modes, _ = self.gradient
        return self._evidence.minimiser.bias * (1 + (_FEW_MODES / modes) ** 2) * determinant / modes

    def shift(self, hessian: Array, free: Array) -> Array:
        """Return how far the determinant moves each parameter from where the misfit is least."""
        response = self._inverse(hessian, free) * self.gradient.variance
        return abs(response) @ self.gradient.determinant

    def errors(self, hessian: Array, free: Array, by_data: Array | bool = False) -> Array:
        """Return the standard errors of the free parameters, and infinity for the others.

        Those that are decided ``by_data`` alone get no more bias than the prior's whole `shift`.
        """
        _, determinant, variance, modes, noise = self.gradient
        inverse = self._inverse(hessian, free)
        from_noise = np.diag(inverse) * np.where(by_data, noise, max(variance, noise))

        # The determinant's part of the gradient rests on the prior, and on a few probes.
        wrong = (_WRONG_SHARE * determinant) ** 2 + modes / self._evidence.probes
        from_determinant = (inverse * variance) ** 2 @ wrong

        bias = np.where(by_data, np.minimum(self.bias, self.shift(hessian, free)), self.bias)
        accuracy = self._evidence.minimiser.accuracy
        variances = from_noise + from_determinant + bias**2 + accuracy**2
        return np.where(free, np.sqrt(variances), np.inf)

    def _inverse(self, hessian: Array, free: Array) -> Array:
        """Invert the part for the free parameters. What does not curve upward gets the error 1."""
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        values = np.maximum(values, self.gradient.variance)
        inverse = np.zeros_like(hessian)
        inverse[np.ix_(free, free)] = vectors / values @ vectors.T
        return inverse


def _updated(hessian: Array, step: Array, change: Array) -> Array:
    """Return the BFGS update, for a ``step`` that made this ``change`` in the gradient."""
    predicted = hessian @ step
    expected = step @ predicted
    curvature = step @ change
    if curvature < 0.3 * expected:  # Powell's damping keeps the matrix positive definite.
        share = (0.3 * expected - curvature) / (expected - curvature)
        change = change + share * (predicted - change)
    added = np.outer(change, change) / (step @ change)
    return hessian + added - np.outer(predicted, predicted) / expected
