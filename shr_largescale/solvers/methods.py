"""Which input reaches which method. The first row of `METHODS` that applies is taken.

The choice rests on the terms of the objective, and on what the operator says of itself in its
`Structure`. It never rests on who is calling, so `solve` takes the same method as `deblur` does.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..inputs.low_rank import with_factors
from ..inputs.options import Options
from ..inputs.system import System
from ..rules import Auto, Fixed
from ..terms import Huber, Identity
from .proximal.active_set import ActiveSet, is_affordable
from .proximal.admm import ADMM
from .proximal.fourier_admm import FourierADMM
from .proximal.primal_dual import PrimalDual
from .proximal.projected_cg import ProjectedCG
from .proximal.run import ProximalRun, first_steps
from .proximal.scaling import has_gram, is_periodic
from .run import Run
from .tikhonov import general_form
from .tikhonov.golub_kahan import GolubKahan
from .tikhonov.subspace import SubspaceMethod

# In standard form the steps grow with the condition number of L, and rounding with its square.
_MOST_CONDITION = 1000
_MOST_ROUNDING = 1e-4
# Up to the first number of unknowns the steps are affordable whatever L is. Above the second, only
# the named rules take them, for the sake of their certificate.
_FEW_UNKNOWNS = 400
_MANY_UNKNOWNS = 2048


class Method(NamedTuple):
    """A row of the table: the name that results give, a test, and how to start a run."""

    name: str
    applies: Callable[[System, Options], bool]
    start: Callable[[System, Options], Run]


def _is_not_quadratic(system: System, options: Options) -> bool:
    return not (system.misfit.is_quadratic and system.penalty.is_quadratic)


def _is_convolution(system: System, options: Options) -> bool:
    return _is_not_quadratic(system, options) and is_periodic(system)


def _is_scan(system: System, options: Options) -> bool:
    return has_gram(system)


def _has_bounds(system: System, options: Options) -> bool:
    return system.bounds is not None


def _has_bounds_and_low_rank(system: System, options: Options) -> bool:
    return _has_bounds(system, options) and is_affordable(system, options)


def _has_no_penalty(system: System, options: Options) -> bool:
    return isinstance(system.penalty, Identity)


def _has_cheap_standard_form(system: System, options: Options) -> bool:
    """Whether the cosine transform inverts L, at a cost in steps and rounding that is bearable."""
    model = system.model
    if (symbol := system.penalty.symbol(model.x_shape[1:])) is None:
        return False
    condition = math.sqrt(symbol.max() / np.min(symbol, where=symbol > 0, initial=np.inf))
    if condition**2 * model.eps > _MOST_ROUNDING:
        return False
    if symbol.size <= _FEW_UNKNOWNS:
        return True
    is_wanted = symbol.size <= _MANY_UNKNOWNS or not isinstance(options.rule, Auto | Fixed)
    return is_wanted and condition <= _MOST_CONDITION


def _splitting(system: System, options: Options, kind: type[ADMM | PrimalDual] = ADMM) -> Run:
    if not (process := first_steps(system, options)):
        return _golub_kahan(system, options)  # That run ends at once, and says why x is x0.
    late_pilot = None
    is_robust_tikhonov = isinstance(system.misfit, Huber) and system.penalty.is_quadratic
    if is_robust_tikhonov and isinstance(options.rule, Auto):
        late_pilot = partial(_pilot, options=options)
    return ProximalRun(system, options, process, kind.start, late_pilot=late_pilot)


def _pilot(system: System, options: Options) -> Run:
    """Start the paper's method, from which only α is wanted, so that x may be rough."""
    memory = 0 if _has_no_penalty(system, options) else options.max_memory
    linear = replace(options, bounds=None, likelihood="gaussian", rtol=0.5, max_memory=memory)
    return start(system, linear)


def _active_set(system: System, options: Options) -> Run:
    if not (process := first_steps(system, options)):
        return _golub_kahan(system, options)
    system = with_factors(system)
    return ProximalRun(system, options, process, ActiveSet.start, _unbounded(system, options))


def _projected_cg(system: System, options: Options) -> Run:
    if not (process := first_steps(system, options)):
        return _golub_kahan(system, options)
    return ProximalRun(system, options, process, ProjectedCG.start, _unbounded(system, options))


def _unbounded(system: System, options: Options) -> Run | None:
    """Return the pilot that chooses α without the bounds, if the rule needs one."""
    if not isinstance(options.rule, Auto):
        return None
    unbounded = copy.copy(system)
    unbounded.bounds = None
    return _pilot(unbounded, options)


def _golub_kahan(system: System, options: Options) -> Run:
    return GolubKahan(system, options).start(options)


def _standard_form(system: System, options: Options) -> Run:
    return _golub_kahan(general_form.in_standard_form(system), options)


def _subspace(system: System, options: Options) -> Run:
    if not (process := general_form.first_steps(system)):
        return _golub_kahan(system, options)
    system = system.under(system.model.penalised(general_form.sizes(system, process)))
    return SubspaceMethod(system, options, process).start(options)


METHODS = (
    Method("primal–dual", _is_scan, partial(_splitting, kind=PrimalDual)),
    Method("ADMM in the Fourier basis", _is_convolution, partial(_splitting, kind=FourierADMM)),
    Method("ADMM", _is_not_quadratic, _splitting),
    Method("active set", _has_bounds_and_low_rank, _active_set),
    Method("projected conjugate gradients", _has_bounds, _projected_cg),
    Method("Golub–Kahan", _has_no_penalty, _golub_kahan),
    Method("Golub–Kahan in standard form", _has_cheap_standard_form, _standard_form),
    Method("generalised Krylov subspace", lambda system, options: True, _subspace),
)


def start(system: System, options: Options) -> Run:
    """Choose the method, and start its run."""
    method = next(method for method in METHODS if method.applies(system, options))
    system.method = method.name
    return method.start(system, options)
