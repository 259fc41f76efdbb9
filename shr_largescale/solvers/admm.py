"""The alternating direction method of multipliers, for total variation with or without bounds.

The parts that are not smooth are split off as z = Dx and w = x. With u and v their scaled
multipliers, a sweep

1. moves x toward the minimiser of ‖Ax − y‖² + ρ‖Dx − z + u‖² + μ‖x − w + v‖²;
2. takes the proximal step for z and the projection for w, and updates u and v.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..penalties import total_variation
from .descent import Images, Objective, dot, norm
from .response import Array

RELAXATION = 1.5
# ADMM's error bound is in Dx, which weighs fine detail more than an error in x does.
EDGE_BIAS = 0.6
# A sweep moves x until the gradient has shrunk by this factor. Without that demand the multipliers
# can run ahead of x, and the iteration circles. Most sweeps need one step.
FORCING = 0.6
MOST_STEPS = 30
# The demand is tested on one sweep in this many, and the others take as many steps as that did.
TEST_EVERY = 3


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
    alpha: float
    threshold: float
    """α / 2ρ, by which the proximal step shortens the gradient."""
    mu: float
    edges: Split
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
        return self.alpha / 2 / self.threshold

    def restarted(self, alpha: float) -> State:
        """Return this state as the start of a run for another α."""
        return State(self.at, alpha, self.threshold, self.mu, self.edges, self.inside)

    def distance(self, moved: float, size: float) -> float:
        """Return the relative distance to the minimiser, given what the moves say is left."""
        x = self.at.x
        # An edge can creep at a steady speed for a long time. That matters if edges hold so few
        # points that one of them counts: in a signal, or a small image.
        margin = 1 + 10 * max(x.shape[1:]) / x[0].size
        # x also stands still while the multipliers gather strength. The splits then disagree.
        gap = norm(self.at.penalised - self.edges.value) / math.sqrt(4 * (x.ndim - 1))
        return max(margin * moved, gap, norm(x - self.inside.value) if self.inside else 0) / size


def start(objective: Objective, like: Array, alpha: float | None) -> State:
    """By default α makes ρ a typical eigenvalue of A*A."""
    at, stiffness = objective.best_constant(like), objective.A.stiffness
    # How much x must vary about the constant to explain the rest of the data, at least.
    slope = norm(objective.A.adjoint(at.data))
    spread = dot(at.data, at.data) / slope / math.sqrt(like.size) if slope else 1.0
    edges = Split(*[np.zeros_like(at.penalised)] * 4)
    state = State(at, alpha or spread * stiffness, spread / 2, 0.0, edges, None)
    if not objective.box:
        return state
    mu = math.sqrt(stiffness * objective.L.stiffness * state.rho)
    return state._replace(inside=Split(*[at.x, np.zeros_like(at.x)] * 2), mu=mu)


def step(objective: Objective, state: State) -> State:
    """Take one product with A and one with its adjoint."""
    slope = objective.A.adjoint(state.at.data)
    testing = state.sweeps % TEST_EVERY == 0
    if state.steps >= (MOST_STEPS if testing else state.quota):
        state = _swept(objective, state)
    descent, direction, size = _descent(objective, state, slope)
    if testing and state.steps and size <= state.goal:
        state = _swept(objective, state)
        descent, direction, size = _descent(objective, state, slope)
    del slope
    goal = state.goal if state.steps else FORCING**2 * size
    move = objective.best_move(descent, direction, state.move, state.rho, state.mu)
    return state._replace(at=state.at.plus(move), move=move, steps=state.steps + 1, goal=goal)


def _descent(objective: Objective, state: State, slope: Array) -> tuple[Array, Array, float]:
    """Return minus half the gradient in x, the same preconditioned, and their inner product."""
    descent = objective.L.adjoint(state.edges.pull(state.at.penalised))
    descent *= state.rho
    descent -= slope
    if state.inside:
        descent += state.mu * state.inside.pull(state.at.x)
    direction = objective.preconditioned(descent, state.rho, state.mu)
    return descent, direction, dot(descent, direction)


def _swept(objective: Objective, state: State) -> State:
    at, inside, threshold = state.at, state.inside, state.threshold
    edges = state.edges.swept(at.penalised, lambda z: total_variation.excess(z, threshold))
    if inside and objective.box:
        inside = inside.swept(at.x, objective.box.excess)
    state = state._replace(
        edges=edges, inside=inside, sweeps=state.sweeps + 1, steps=0, quota=state.steps
    )
    return _balanced(state) if state.sweeps >= state.next_balance else state


def _balanced(state: State) -> State:
    """Set ρ and μ anew. The gaps between such changes grow, so that ADMM has time to converge."""
    # A larger ρ also makes the move of x easier, which counts if that takes many steps.
    edges, factor = state.edges.balanced(EDGE_BIAS * state.quota)
    state = state._replace(edges=edges, threshold=state.threshold / factor)
    if state.inside:
        inside, factor = state.inside.balanced()
        state = state._replace(inside=inside, mu=state.mu * factor)
    return state._replace(next_balance=1.4 * state.sweeps + 1)
