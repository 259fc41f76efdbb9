"""Keeping a part that cannot be cut any further to ``max_memory``."""

from __future__ import annotations

from ...exceptions import InputWarning, warn
from ...inputs.options import Options
from ...remedies import Message, Setting

# The arrays like x that a quadratic penalty L adds, for a subspace that cannot be made smaller.
_SUBSPACE = 150


def left_for_basis(options: Options, needed: float, x_bytes: float, part: str) -> float | None:
    """Return the bytes that a Krylov basis may take, beside the ``needed`` ones of other arrays.

    That is what `solve` means by ``max_memory``. ``part`` names what is solved, for a warning.
    """
    max_memory = options.max_memory
    if max_memory is None:
        return None
    if options.penalty is not None and options.has_quadratic_penalty:
        needed += _SUBSPACE * x_bytes
    if needed > max_memory:
        warn_of_too_little(max_memory, needed, part)
    return max(max_memory - needed, 0)


def warn_of_too_little(max_memory: float, needed: float, part: str) -> None:
    message = Message(
        Setting("max_memory", float(max_memory)),
        f" is too little, and cannot be kept. {part} takes about {needed:.2g} bytes.",
    )
    warn(message, InputWarning)


def warn_of_larger_parts(max_memory: float) -> None:
    message = Message(
        Setting("max_memory", max_memory),
        " cannot be kept, as the unfinished run was cut into larger parts, and is finished so.",
    )
    warn(message, InputWarning)
