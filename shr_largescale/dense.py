"""The same rules on a full SVD: the reference for small problems."""

from __future__ import annotations

from typing import Any

from .arrays.ranks import Ranks, is_distributed
from .inputs.operator import Operator
from .inputs.options import Options, shows_options
from .inputs.reading import read_system
from .results.result import Result
from .solvers.tikhonov.reference import solve_densely

__all__ = ["solve"]

_MOST_ENTRIES = 8192**2
_KRYLOV_ONLY = ("maxiter", "max_memory", "threads", "show", "callback")


@shows_options(without=_KRYLOV_ONLY)
def solve(A: Any, y: Any, eta: float | None = None, **options: Any) -> Result:
    """Solve as `shr_largescale.solve` does, but from a full SVD in double precision.

    The arguments and the result mean the same. α is found to about seven digits where rounding
    allows, so ``rtol`` and ``alpha_rtol`` only decide what counts as converged. A may have at most
    8192² entries, zeros included.

    With ``bounds``, x comes from an active-set method on the full matrix, and ``"auto"`` takes its
    α from the SVD. `rules.Discrepancy` then finds α only to ``alpha_rtol``.

    Returns
    -------
    Result
    """
    if is_distributed(A) or is_distributed(y):
        raise TypeError("dense.solve runs on one process; use shr.solve for pylops-mpi input.")
    for name in options.keys() & _KRYLOV_ONLY:
        raise TypeError(f"dense.solve takes no steps, so it has no argument {name}.")
    checked = Options(eta, **options)
    if not checked.has_quadratic_penalty or checked.likelihood != "gaussian":
        raise ValueError(
            'dense.solve takes only quadratic penalties: not "tv", "hessian", "l1" or one of '
            'shr.penalties, and not likelihood="poisson" or "huber".'
        )
    for name, operator in (("A", A), ("prior", checked.prior), ("penalty", checked.penalty)):
        _require_small(name, getattr(operator, "shape", ()))
    system = read_system(Ranks(), Operator("A", A), y, checked)
    _require_small(
        "The whole problem, with its prior and all right-hand sides,", system.model.shape
    )
    return solve_densely(system, checked.without_objects())


def _require_small(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and int(shape[0]) * int(shape[1]) > _MOST_ENTRIES:
        raise ValueError(
            f"{name} has shape {tuple(map(int, shape))}, and dense.solve takes at most "
            f"{_MOST_ENTRIES:,} entries. Use shr.solve, which forms no matrix."
        )
