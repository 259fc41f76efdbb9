"""Which method serves which problem."""

from __future__ import annotations

from ..inputs.options import Options
from ..inputs.system import System
from . import general_form, splitting
from .golub_kahan import GolubKahan
from .run import Run


def start(system: System, options: Options) -> Run:
    if options.splits:
        return splitting.start(system, options, _quadratic)
    return _quadratic(system, options)


def _quadratic(system: System, options: Options) -> Run:
    if system.penalty is not None:
        return general_form.start(system, options)
    return GolubKahan(system, options).start(options)
