"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from ..rules import Rule
from ..stored import Stored
from .path import Path

Status = Literal[
    "converged",
    "zero_data",
    "zero_operator",
    "orthogonal_data",
    "maxiter",
    "precision",
    "tie",
    "adjoint",
    "stopped",
    "unfinished",
]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Stored):
    """A Tikhonov solution, its parameter, and the bounds on both.

    A result can be pickled. The copy leaves out the basis and the operator, so its `path` gives
    bounds but no further solutions.

    Attributes
    ----------
    x : array
        The solution, from the array library that y came in.
    alpha : float
        The parameter. It is 0 if every α gives the same x.
    alpha_bracket : tuple of float
        Holds ``alpha`` and the α that ``rule`` would choose from a full SVD, at this ``norm``.
    x_error_bound : float
        A bound on ‖x − x_α‖ / ‖x‖, with x_α the exact Tikhonov solution at ``alpha``. It says
        nothing about the distance to the true x.
    converged : bool
        Whether the bracket is within ``alpha_rtol`` and the bound on x within ``rtol``.
    status : str
        Why the run ended.

        - ``"converged"``: both tolerances are met.
        - ``"zero_data"``, ``"zero_operator"``, ``"orthogonal_data"``: y, A or A*y is zero, so
          x = 0 (or ``x0``) for every α. These count as converged.
        - ``"maxiter"``: the iteration limit was reached.
        - ``"precision"``: rounding keeps a bound above its tolerance, or ``"auto"`` from the α
          that nearly exact data ask for.
        - ``"tie"``: two separate values of α suit the rule equally, to rounding.
        - ``"adjoint"``: the adjoint is so far off that x may be further than ``rtol`` from the
          minimiser. The result then has no bracket and no noise, and ``x_error_bound`` is an
          estimate of that distance.
        - ``"stopped"``: a callback asked to stop.
        - ``"unfinished"``: `Solver.finalize` was called before the end.
    guaranteed : bool
        False if the bracket or the bound on x is only an estimate: with any ``method`` but
        Golub–Kahan and the SVD, after GCV with an estimated trace, with an adjoint that does not
        match, or if ``"auto"`` could not go as deep as the data ask or ended on a close call. In
        the last three cases a warning says so.
    at_limit : {None, "lower", "upper"}
        Whether a limit, and not the data, set α: η, the precision, an option, or with total
        variation ``rtol``.
    iterations : int
        Steps taken, each with one product by A and one by A*. It is 0 on the dense path. The
        steps from random vectors that ``"auto"`` and GCV take are not counted.
    noise : float or None
        The estimated standard deviation of one entry of Wy. It includes whatever error of the model
        looks like noise. It comes from the fit of ``"auto"``, so the other rules have it only on
        the dense path, or from the `path` of such a result. It is None if the spectrum cannot tell
        noise from signal, as with an orthogonal A.
    residual : float or None
        ‖W(Ax − y)‖ / ‖Wy‖. For an unfinished run, and from `Path.apply`, it is read from the
        bounds at ``alpha``. Like ``noise``, it is None in results stored by release 0.1.0.
    norm : float
        The ‖A‖ that was used. With weights or a prior, it is ‖WAP‖.
    eta : float
        The absolute η that was used, or 0. With weights or a prior, it is η‖W‖‖P‖.
    rule : Rule
        The rule with its constants filled in.
    path : Path
        Every other α, from the same run. It is None with total variation or bounds.
    method : str or None
        Which solver ran, in plain words. It is None in results stored before release 0.3.0.
    """

    x: Any
    alpha: float
    alpha_bracket: tuple[float, float] | None = None
    x_error_bound: float
    converged: bool
    status: Status
    guaranteed: bool
    at_limit: Literal["lower", "upper"] | None
    iterations: int
    noise: float | None = None
    residual: float | None = None
    norm: float
    eta: float
    rule: Rule
    path: Path | None = None
    method: str | None = None

    @classmethod
    def of(cls, result: Result, **more: Any) -> Self:
        """:meta private:"""
        return cls(**{each.name: getattr(result, each.name) for each in fields(Result)} | more)

    def __repr__(self) -> str:
        rows = self._rows().items()
        return "\n".join(f"{name:>13}: {value}" for name, value in rows if value is not None)

    def _rows(self) -> dict[str, Any]:
        try:
            shape = getattr(self.x, "global_shape", None) or self.x.shape
            x = f"{self.x.dtype} array of shape {tuple(map(int, shape))}"
        except (RuntimeError, ValueError):  # a dataset whose file has been closed
            x = repr(self.x)
        note = "" if self.guaranteed else " (not guaranteed)"
        return {
            "status": self.status + ("" if self.converged else " (not converged)"),
            "method": self.method,
            "x": x,
            "alpha": f"{self.alpha:.4g}" + (f" ({self.at_limit} limit)" if self.at_limit else ""),
            "alpha_bracket": self.alpha_bracket
            and "({:.4g}, {:.4g})".format(*self.alpha_bracket) + note,
            "x_error_bound": f"{self.x_error_bound:.2g}{note}",
            "iterations": self.iterations,
            "noise": None if self.noise is None else f"{self.noise:.3g}",
            "residual": None if self.residual is None else f"{self.residual:.3g}",
            "norm": f"{self.norm:.4g}",
            "eta": f"{self.eta:.4g}",
            "rule": self.rule,
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibrated(Result):
    """A `Result` with the fitted ``parameters`` of its operator, and their standard errors."""

    parameters: dict[str, float] = field(default_factory=dict)
    parameter_errors: dict[str, float] = field(default_factory=dict)

    def _rows(self) -> dict[str, Any]:
        errors = self.parameter_errors
        fitted = (f"{name} = {v:.5g} ± {errors[name]:.2g}" for name, v in self.parameters.items())
        return super()._rows() | {"parameters": ", ".join(fitted) or None}
