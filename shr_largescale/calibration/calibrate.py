"""From a family of operators and data to the operator, its η, and the solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from ..arrays.ranks import is_distributed
from ..exceptions import ConvergenceWarning, FitWarning, holding_warnings, warn
from ..inputs.options import Options, shows_options
from ..inputs.system import Hints
from ..norms import estimate_eta, operator_norm
from ..one_call import solve
from ..results.result import Calibrated
from .family import Family
from .search import Fit, fit, neighbours

R = TypeVar("R", bound=Calibrated)

_ETA_RTOL = 0.2


@shows_options()
def calibrate(
    build: Callable[..., Any],
    y: Any,
    start: Mapping[str, float],
    *,
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    eta: float | None = None,
    **options: Any,
) -> Calibrated:
    """Fit the parameters of an operator to the data, and solve with the η that their errors give.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` returns an operator that `solve` takes, on NumPy arrays and always
        of the same shape. It refuses a value by raising an exception or returning None.
    y : array_like
        As in `solve`.
    start : dict of str to float
        A guess at each parameter. Up to about eight are practical.
    limits : dict of str to (low, high), optional
        For any of the parameters. Either end may be None.
    eta, **options
        Those of `solve`, for the last solve. The fit takes only ``penalty``, ``bounds``,
        ``weights``, ``threads`` and ``show``. It uses total variation if there is no penalty,
        unless there are bounds and A is small or of low rank, and also if a quadratic penalty
        leaves a parameter undecided. An ``eta`` or ``eta_rel`` that you pass stands for the other
        errors of the operator, and is added.

    Returns
    -------
    Result
        At the fitted operator, with the dicts ``parameters`` and ``parameter_errors``. The errors
        are standard errors, with an allowance for bias.

    Warns
    -----
    FitWarning
        If the data do not decide a parameter, which then stays at its start.
    ConvergenceWarning
        If the parameters do not settle. The result's status is then ``"maxiter"``.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> def blur(width):
    ...     psf = np.exp(-np.hypot(*np.ogrid[-7:8, -7:8]) ** 2 / (2 * width**2))
    ...     return shr.imaging.Blur((64, 64), psf / psf.sum(), boundary="zero")
    >>> disc = 1.0 * (np.hypot(*np.ogrid[-32:32, -32:32]) < 20)
    >>> y = np.random.default_rng(0).normal(blur(1.5) @ disc, 0.002)
    >>> round(shr.calibrate(blur, y, {"width": 1.9}, penalty="tv").parameters["width"], 1)
    1.5
    """
    checked = Options(eta, **options)
    if is_distributed(y):
        raise TypeError("calibrate works on NumPy arrays in one process, and not with MPI.")
    family = Family(build, start, limits)
    shared = {name: options.get(name) for name in ("weights", "penalty", "bounds", "threads")}
    with holding_warnings():  # the last solve gives those that still hold
        found = fit(family, y, Hints(), checked.show, shared)
    A = family(found.point)
    eta = eta_of(family, found) + (checked.eta or 0)
    if checked.eta_rel:
        eta += checked.eta_rel * operator_norm(A)
    result = solve(A, y, eta, **{name: options[name] for name in options.keys() - {"eta_rel"}})
    return reported(Calibrated.of(result), family, found)


def eta_of(family: Family, found: Fit) -> float:
    """Return the η that the standard errors of the parameters give."""
    if not found.spread.any():
        return 0.0
    with holding_warnings():
        return estimate_eta(family(found.point), neighbours(family, found), rtol=_ETA_RTOL)


def reported(result: R, family: Family, found: Fit, suffix: str = "") -> R:
    """Return the result with the parameters, and warn of those that were not found."""
    if found.undecided:
        warn(
            f"The data do not decide {', '.join(map(repr, found.undecided))}, left at the start. "
            "η covers a guess at the error, unless the parameter only moves the solution.",
            FitWarning,
        )
    if not found.settled:
        warn("The parameters did not settle. Start nearer, or set limits.", ConvergenceWarning)
        result = replace(result, converged=False, status="maxiter")
    values = {name + suffix: value for name, value in family.named(found.point).items()}
    errors = {name + suffix: value for name, value in family.named(found.errors).items()}
    return replace(
        result,
        parameters=result.parameters | values,
        parameter_errors=result.parameter_errors | errors,
    )
