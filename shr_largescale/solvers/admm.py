"""The alternating direction method of multipliers, for total variation and bounds.

It minimises ‖Ax − y‖² + α·penalty(Lx) within a box. The parts that are not smooth are split off as
z = Lx, if the penalty is total variation, and w = x. With u and v their scaled multipliers, a sweep

1. moves x toward the minimiser of ‖Ax − y‖² + ρ‖Lx − z + u‖² + μ‖x − w + v‖²;
2. takes the proximal step for z and the projection for w, and updates u and v.

A quadratic penalty stays in the first part, with ρ = α and z = u = 0. No array is changed once it
is part of a `State`, so an interruption leaves every state whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..penalties import total_variation
from ..penalties.box import Box
from .response import Array, Response, from_cosines, to_cosines

RELAXATION = 1.5
# ADMM's error bound is in Lx, which weighs fine detail more than an error in x does.
EDGE_BIAS = 0.6
# A sweep moves x until the gradient has shrunk by this factor. Without that demand the multipliers
# can run ahead of x, and the iteration circles. Most sweeps need one step.
FORCING = 0.6
MOST_STEPS = 30
# The demand is tested on one sweep in this many, and the others take as many steps as that did.
TEST_EVERY = 3


class Term(NamedTuple):
    """A linear map of arrays of shape (columns, *dims). Its products return fresh memory."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    response: Response


class Images(NamedTuple):
    """A vector x with Ax and Lx, which are carried along to spare the products."""

    x: Array
    data: Array
    penalised: Array


class Split(NamedTuple):
    """z and u, or w and v, with their values when the step sizes were last balanced."""

    value: Array
    multiplier: Array
    old_value: Array
    old_multiplier: Array

    def swept(self, image: Array, excess: Callable[[Array], Array]) -> Split:
        point = image - self.value
        point *= RELAXATION
        point += self.value
        point += self.multiplier
        multiplier = excess(point)
        point -= multiplier
        return self._replace(value=point, multiplier=multiplier)

    def pull(self, image: Array) -> Array:
        pull = self.value - image
        pull -= self.multiplier
        return pull

    def balanced(self, bias: float = 1.0) -> tuple[Split, float]:
        """Return the split for a new weight, and the factor by which that weight grows.

        ADMM's error bound is ρ‖z − z*‖² + ‖ρu − ρu*‖²/ρ, which is least if z and u have equally far
        to go. How far each has just come stands in for that.
        """
        primal, dual = (
            norm(self.value - self.old_value),
            norm(self.multiplier - self.old_multiplier),
        )
        factor = math.sqrt(bias * dual / primal) if primal and dual else 2.0 if dual else 0.5
        factor = min(max(factor, 0.1), 10)
        multiplier = self.multiplier / factor
        return Split(self.value, multiplier, self.value, multiplier), factor


class State(NamedTuple):
    at: Images
    """x, the misfit Ax − y, and Lx."""
    alpha: float
    threshold: float
    """α / 2ρ, by which the proximal step shortens the gradient."""
    mu: float
    edges: Split | None
    inside: Split | None
    move: Images | None = None
    sweeps: int = 0
    next_balance: float = 4
    steps: int = 0
    """Steps in this sweep."""
    quota: int = 1
    """Steps in the last sweep."""
    goal: float = 0.0
    """The squared size of the gradient at which this sweep may end."""

    @property
    def rho(self) -> float:
        return self.alpha / 2 / self.threshold if self.edges else self.alpha

    def restarted(self, alpha: float) -> State:
        """Return this state as the start of a run for another α."""
        return State(self.at, alpha, self.threshold, self.mu, self.edges, self.inside)


@dataclass(frozen=True)
class ADMM:
    """One problem. A should have a norm near 1, and y entries near 1."""

    A: Term
    y: Array
    L: Term
    is_total_variation: bool
    box: Box | None

    def start(self, like: Array, alpha: float | None = None) -> State:
        """Start from the best constant. By default α makes A and the penalty equally stiff."""
        x = np.zeros_like(like)
        image = self.A.forward(x + 1).reshape(len(x), -1)
        for column, flat, y in zip(x, image, self.y.reshape(len(x), -1), strict=True):
            column += np.vdot(flat, y) / (dot(flat, flat) + 1e-6 * column.size)
        x = self.box.project(x) if self.box else x
        at = Images(x, self.A.forward(x) - self.y, self.L.forward(x))
        # How much x must vary about the constant to explain the rest of the data, at least.
        slope = norm(self.A.adjoint(at.data))
        spread = dot(at.data, at.data) / slope / math.sqrt(x.size) if slope else 1.0
        threshold = spread / 2
        seen, felt = (float(np.mean(term.response.spectrum)) or 1.0 for term in (self.A, self.L))
        edges = Split(*[np.zeros_like(at.penalised)] * 4) if self.is_total_variation else None
        alpha = alpha or (2 * threshold * seen if edges else seen / felt)
        state = State(at, alpha, threshold, 0.0, edges, None)
        if not self.box:
            return state
        inside = Split(*[x, np.zeros_like(x)] * 2)
        return state._replace(inside=inside, mu=math.sqrt(seen * felt * state.rho))

    def step(self, state: State) -> State:
        """Take one product with A and one with its adjoint."""
        slope = self.A.adjoint(state.at.data)
        testing = state.sweeps % TEST_EVERY == 0
        if state.steps >= (MOST_STEPS if testing else state.quota):
            state = self._swept(state)
        descent, direction, size = self._descent(state, slope)
        if testing and state.steps and size <= state.goal:
            state = self._swept(state)
            descent, direction, size = self._descent(state, slope)
        if not state.steps:
            state = state._replace(goal=FORCING**2 * size)
        return self._moved(state, descent, direction)

    def _descent(self, state: State, slope: Array) -> tuple[Array, Array, float]:
        """Return minus the gradient in x, the same preconditioned, and their inner product."""
        at, rho, mu, A, L = state.at, state.rho, state.mu, self.A.response, self.L.response
        descent = self.L.adjoint(state.edges.pull(at.penalised) if state.edges else -at.penalised)
        descent *= rho
        descent -= slope
        if state.inside:
            descent += mu * state.inside.pull(at.x)
        floor = mu + float(np.finfo(slope.dtype).eps) * rho
        waves = to_cosines(descent)
        waves /= A.spectrum + (rho * L.spectrum + floor)
        direction = from_cosines(waves)
        direction += descent / (A.coverage + (rho * L.coverage + floor))
        return descent, direction, dot(descent, direction)

    def _moved(self, state: State, descent: Array, direction: Array) -> State:
        """Minimise over the plane of ``direction``, which this uses up, and the last move.

        Within a sweep, that is the method of conjugate gradients.
        """
        move = Images(direction, self.A.forward(direction), self.L.forward(direction))
        basis = [move, state.move] if state.move else [move]
        weights = state.mu, 1.0, state.rho
        curvature = np.empty((len(basis), len(basis)))
        for i, a in enumerate(basis):
            for j, b in enumerate(basis[: i + 1]):
                total = sum(w * dot(p, q) for w, p, q in zip(weights, a, b, strict=True) if w)
                curvature[i, j] = curvature[j, i] = total
        new, *old = _minimiser(curvature, np.array([dot(descent, a.x) for a in basis]))
        for part, before in zip(move, basis[-1], strict=True):
            part *= new
            if old:
                part += old[0] * before
        at = Images(*(a + b for a, b in zip(state.at, move, strict=True)))
        return state._replace(at=at, move=move, steps=state.steps + 1)

    def _swept(self, state: State) -> State:
        at, edges, inside, threshold = state.at, state.edges, state.inside, state.threshold
        if edges:
            edges = edges.swept(at.penalised, lambda z: total_variation.excess(z, threshold))
        if inside and self.box:
            inside = inside.swept(at.x, self.box.excess)
        state = state._replace(
            edges=edges, inside=inside, sweeps=state.sweeps + 1, steps=0, quota=state.steps
        )
        return _balanced(state) if state.sweeps >= state.next_balance else state


def _minimiser(curvature: Array, slopes: Array) -> list[float]:
    """Return the t that minimises tᵀ curvature t − 2 slopes·t, in one or two dimensions."""
    if len(slopes) == 2:
        (a, b), (_, c) = curvature.tolist()
        first, second = slopes.tolist()
        if (determinant := a * c - b * b) > 1e-4 * a * c:
            return [(c * first - b * second) / determinant, (a * second - b * first) / determinant]
    return [float(slopes[0] / curvature[0, 0]) if curvature[0, 0] else 0.0]


def _balanced(state: State) -> State:
    """Set ρ and μ anew. The gaps between such changes grow, so that ADMM has time to converge."""
    if state.edges:
        # A larger ρ also makes the move of x easier, which counts if that takes many steps.
        edges, factor = state.edges.balanced(EDGE_BIAS * state.quota)
        state = state._replace(edges=edges, threshold=state.threshold / factor)
    if state.inside:
        inside, factor = state.inside.balanced()
        state = state._replace(inside=inside, mu=state.mu * factor)
    return state._replace(next_balance=1.4 * state.sweeps + 1)


def dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))
