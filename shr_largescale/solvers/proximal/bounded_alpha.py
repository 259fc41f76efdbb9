"""The α of "auto", corrected for the bounds with the help of exact solutions.

The rule chooses α for the problem without bounds. But bounds regularise too, in two ways.

- They keep x from growing large to fit an error of A. The rule guards against that with an α high
  in its window, which may then leave far more of y unexplained than the bounds demand.
- They hold some of the points. α is the variance of the noise over that of x, and if x lies on a
  share of the points, its variance there is larger in proportion.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ...results.result import Result
from ...rules import Auto
from .active_set import ActiveSet
from .objective import norm

# α is lowered in steps of the first factor, until the residual is within the second factor of
# that at the lower end of the window.
_STEP = 3
_MOST_EXCESS = 2


def for_bounds(chosen: Result, solve: Callable[[float], ActiveSet]) -> Result:
    """Return the choice with its α corrected. ``solve`` gives the minimiser at any α."""
    rule = chosen.rule
    if chosen.at_limit or not (isinstance(rule, Auto) and rule.window and rule.gamma):
        return chosen
    alpha = chosen.alpha
    solved = solve(alpha)

    lowest, _ = rule.window
    if alpha > _STEP * lowest and (closest := solve(lowest)).free_share < 1:
        allowed = _MOST_EXCESS * norm(closest.residual)
        while alpha > _STEP * lowest and norm(solved.residual) > allowed:
            alpha /= _STEP
            solved = solve(alpha)

    alpha *= solved.free_share or 1
    if alpha == chosen.alpha:
        return chosen
    if alpha <= rule.gamma:
        alpha = rule.gamma
        chosen = replace(chosen, at_limit="lower")
    return replace(chosen, alpha=alpha, rule=rule.fitted((alpha, alpha)))
