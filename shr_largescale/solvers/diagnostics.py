"""The warnings that go with a result, whichever method made it."""

from __future__ import annotations

from ..exceptions import AdjointWarning, ConvergenceWarning, InputWarning, SHRWarning
from ..inputs.options import Options
from ..inputs.system import System
from ..krylov.adjoint import mismatch_message
from ..krylov.bidiagonal import ADJOINT_NOISE
from ..results.result import Result, Status

_ADVICE = {
    "maxiter": "Raise maxiter, or keep the search from tiny alpha with eta or the rule's limit.",
    "precision": "Rounding allows no better: loosen the tolerance, raise the rule's lower limit, "
    "or work in float64.",
    "tie": "Separate values of alpha suit the rule equally; compare them with result.path.",
}


def is_converged(status: Status) -> bool:
    return status not in (*_ADVICE, "stopped", "unfinished")


class Diagnostics:
    """Warns about one system. A warning about the input is given once, however many results."""

    def __init__(self, system: System) -> None:
        self._system, self._ranks = system, system.model.ranks
        self._raised: set[str] = set()

    def convergence(self, options: Options, result: Result) -> None:
        if result.status not in _ADVICE:
            return
        state = f"the bound on x is {result.x_error_bound:.2g} (rtol={options.rtol:g})"
        if result.alpha_bracket:
            low, high = result.alpha_bracket
            state = (
                f"the bracket on alpha has width {high / low - 1:.2g} "
                f"(alpha_rtol={options.alpha_rtol:g}) and {state}"
            )
        if result.rule.needs_fit and result.path:
            state = (
                f"no noise was in sight, so a smaller alpha than {result.alpha:.2g} may be better"
            )
        elif (
            result.status == "precision"
            and result.path
            and result.path.record.is_at_rounding(result.alpha)
        ):
            state = (
                f"the data ask for an alpha below {result.alpha:.2g}, where rounding would decide x"
            )
        self._ranks.warn(
            f"The run ended with status {result.status!r} after {result.iterations} iterations: "
            f"{state}. {_ADVICE[result.status]}",
            ConvergenceWarning,
        )

    def adjoint(self, mismatch: float, name: str = "A") -> None:
        if mismatch > ADJOINT_NOISE:
            self.once(
                "adjoint",
                f"{mismatch_message(name, mismatch)} The bounds on alpha and x are not guaranteed. "
                "For guaranteed ones, use a matched pair of products.",
                AdjointWarning,
            )

    def norm(self, options: Options, seen_norm: float) -> None:
        if sizes := self._system.model.penalty_sizes:
            seen_norm = sizes.operator / sizes.penalty
        if options.norm and seen_norm > 1.1 * options.norm:
            self.once(
                "norm",
                f"norm={options.norm:g} is too small: the operator, with any weights and prior, "
                f"has a norm of at least {seen_norm:g}. Correct it or leave it out.",
                InputWarning,
            )

    def eta(self, options: Options, result: Result) -> None:
        if options.eta_rel and options.eta_rel >= 1:
            self.once(
                "eta",
                f"eta_rel={options.eta_rel:g} says that A is wrong by all of its norm or more. "
                f"If you meant {options.eta_rel:g}%, pass eta_rel={options.eta_rel / 100:g}.",
                InputWarning,
            )
        elif options.eta and result.eta >= 0.999 * result.norm and result.status != "unfinished":
            # The run's own norm is only a lower bound, and may be that of WAP.
            model = self._system.model
            norm = max(model.plain_norm(self._system.data), result.norm if model.is_plain else 0)
            if options.eta >= (1 - 1e-12) * norm:
                self.once(
                    "eta",
                    f"eta={options.eta:g} is at or above the norm of A, about {norm:.4g}. If you "
                    f"meant {options.eta:g}%, pass eta_rel={options.eta / 100:g}.",
                    InputWarning,
                )

    def shared_null_vector(self) -> None:
        self.once(
            "null",
            "A and the penalty share a null vector: some change of x alters neither the fit nor "
            "the penalty, so the minimiser is not unique. The one returned is the nearest to x0, "
            "or to zero. Add data or a penalty that sees that change.",
            InputWarning,
        )

    def once(self, topic: str, message: str, category: type[SHRWarning]) -> None:
        if topic not in self._raised:
            self._raised.add(topic)
            self._ranks.warn(message, category)
