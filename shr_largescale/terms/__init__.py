"""The misfits and penalties of an objective, each a small class.

To add a penalty, subclass `Penalty` in a file of its own, and list it in `PENALTIES`.
"""

from .base import Misfit, Penalty, Term
from .box import Box
from .deviance import Deviance
from .least_squares import LeastSquares
from .quadratic import Gradient, Identity, Laplacian, OperatorPenalty
from .total_variation import TotalVariation

__all__ = [
    "PENALTIES",
    "Box",
    "Deviance",
    "Identity",
    "LeastSquares",
    "Misfit",
    "OperatorPenalty",
    "Penalty",
    "Term",
]

PENALTIES = {penalty.name: penalty for penalty in (Gradient(), Laplacian(), TotalVariation())}
"""The penalties that ``penalty=`` takes by name."""
