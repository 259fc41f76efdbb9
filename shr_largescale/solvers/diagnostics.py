"""The warnings that go with a result, whichever method made it."""

from __future__ import annotations

from dataclasses import replace

from ..exceptions import AdjointWarning, ConvergenceWarning, FitWarning, InputWarning, SHRWarning
from ..inputs.correlation import noise_correlation
from ..inputs.options import Options
from ..inputs.system import System
from ..krylov.adjoint import mismatch_message
from ..krylov.bidiagonal import ADJOINT_NOISE
from ..remedies import Message, Setting
from ..results.result import Result, Status

_ADVICE = {
    "maxiter": Message(
        "Raise ",
        Setting("maxiter", code="maxiter"),
        ", or keep the search from tiny alpha with ",
        Setting("eta", code="eta"),
        " or the rule's limit.",
    ),
    "precision": "Rounding allows no better: loosen the tolerance, raise the rule's lower limit, "
    "or work in float64.",
    "tie": "Separate values of alpha suit the rule equally; compare them with result.path.",
}


def is_converged(status: Status) -> bool:
    """Whether a run that ends with this status has met its tolerances."""
    return status not in (*_ADVICE, "adjoint", "stopped", "unfinished")


def allowing_for_adjoint(options: Options, result: Result, displacement: float) -> Result:
    """Return what still holds of a result whose x a wrong adjoint may have moved.

    If the adjoint is off by E, a solver sets the wrong gradient to zero. The true one is then Er,
    with r the residual, and x is off by up to ‖E‖‖r‖ over the least curvature of the objective.
    ``displacement`` is that distance over ‖x‖. If x may then be further off than ``rtol``, neither
    the tolerances nor what was read from the spectrum can be vouched for.
    """
    result = replace(result, x_error_bound=result.x_error_bound + displacement)
    if result.x_error_bound <= options.rtol:
        return result
    status = "adjoint" if result.converged else result.status
    return replace(result, status=status, converged=False, alpha_bracket=None, noise=None)


class Diagnostics:
    """Warns about one system. A warning about the input is given once, however many results."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._ranks = system.model.ranks
        self._raised: set[str] = set()

    def convergence(self, options: Options, result: Result) -> None:
        """Warn if the run ended short of its tolerances, and say how far it had come."""
        if result.status not in _ADVICE:
            return
        message = Message(
            f"The run ended with status {result.status!r} after {result.iterations} iterations: ",
            _shortfall(options, result),
            ". ",
            _ADVICE[result.status],
        )
        self._ranks.warn(message, ConvergenceWarning)

    def adjoint(self, mismatch: float, name: str = "A") -> None:
        """Warn if the adjoint is off by more than rounding. ``mismatch`` is a share of the norm."""
        if mismatch > ADJOINT_NOISE:
            self.once(
                "adjoint",
                f"{mismatch_message(name, mismatch)} The bounds on alpha and x are not guaranteed, "
                "and the status is 'adjoint' if x may be off by more than rtol. Use a matched pair "
                "of products. For a kernel of even length, look for a shift by one sample.",
                AdjointWarning,
            )

    def close_call(self) -> None:
        """Say why a result of "auto" is not guaranteed, although it has converged."""
        self.once(
            "close call",
            "The result is not guaranteed, because the last modes of the spectrum are about as "
            "likely to be noise as signal, and a full SVD might choose another alpha. "
            "shr.plot.spectrum shows them. If you know the noise, use rules.Discrepancy.",
            SHRWarning,
        )

    def correlated_noise(self, options: Options, result: Result) -> None:
        """Warn if a rule has chosen α from data whose noise is plainly not white."""
        system = self._system
        if options.rule.is_fixed or not result.converged:
            return
        # An operator as weights is the remedy already. The imaging functions, which give a region,
        # look at their noise themselves.
        if system.model.whitened or system.hints.region:
            return
        if correlation := noise_correlation(system, result.x):
            self.once(
                "misfit",
                f"The noise in y looks correlated: neighbours correlate by about {correlation:.1f}"
                ". Such noise passes for signal, so alpha may be far too small. Pass an operator "
                "that makes the noise white as weights, such as the inverse root of its "
                f"covariance, or the filter y[i] - {correlation:.1f} * y[i - 1].",
                FitWarning,
            )

    def norm(self, options: Options, seen_norm: float) -> None:
        """Warn if the run has seen a singular value well above the ``norm`` that was given."""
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
        """Warn of an η as large as A itself, which is most likely a percentage."""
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
            norm = model.plain_norm(self._system.data)
            if model.is_plain:
                norm = max(norm, result.norm)
            if options.eta >= (1 - 1e-12) * norm:
                self.once(
                    "eta",
                    f"eta={options.eta:g} is at or above the norm of A, about {norm:.4g}. If you "
                    f"meant {options.eta:g}%, pass eta_rel={options.eta / 100:g}.",
                    InputWarning,
                )

    def shared_null_vector(self) -> None:
        """Warn that the minimiser is not unique."""
        self.once(
            "null",
            "A and the penalty share a null vector: some change of x alters neither the fit nor "
            "the penalty, so the minimiser is not unique. The one returned is the nearest to x0, "
            "or to zero. Add data or a penalty that sees that change.",
            InputWarning,
        )

    def once(self, topic: str, message: str, category: type[SHRWarning]) -> None:
        """Warn, unless a warning on this topic has been given."""
        if topic not in self._raised:
            self._raised.add(topic)
            self._ranks.warn(message, category)


def _shortfall(options: Options, result: Result) -> str:
    """Say what a run that has not converged still lacks."""
    if result.path and result.rule.needs_fit:
        return f"no noise was in sight, so a smaller alpha than {result.alpha:.2g} may be better"
    is_at_rounding = result.path and result.path.record.is_at_rounding(result.alpha)
    if is_at_rounding and result.status == "precision":
        return f"the data ask for an alpha below {result.alpha:.2g}, where rounding would decide x"
    rtol = Setting("rtol", options.rtol)
    on_x = Message(f"the bound on x is {result.x_error_bound:.2g} (", rtol, ")")
    if not result.alpha_bracket:
        return on_x
    low, high = result.alpha_bracket
    alpha_rtol = Setting("alpha_rtol", options.alpha_rtol)
    width = high / low - 1
    return Message(f"the bracket on alpha has width {width:.2g} (", alpha_rtol, ") and ", on_x)
