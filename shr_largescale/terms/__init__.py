"""The misfits, penalties and bounds of an objective, each a small class.

To add a penalty that has a name, subclass `PenaltyTerm` in a file of its own, and list it in
`PENALTIES`. A user's own penalty subclasses the public `Penalty`, which asks for less.
"""

from .base import Misfit, PenaltyTerm, Term
from .box import Box
from .deviance import Deviance
from .hessian import Hessian
from .huber import Huber
from .least_squares import LeastSquares
from .own import OwnPenalty, Penalty
from .quadratic import Gradient, Identity, Laplacian, OperatorPenalty
from .sparsity import L1, Sparse, TransformL1
from .total_variation import TotalVariation

__all__ = [
    "L1",
    "PENALTIES",
    "Box",
    "Deviance",
    "Hessian",
    "Huber",
    "Identity",
    "LeastSquares",
    "Misfit",
    "OperatorPenalty",
    "OwnPenalty",
    "Penalty",
    "PenaltyTerm",
    "Sparse",
    "Term",
    "TotalVariation",
    "TransformL1",
]

PENALTIES = {
    penalty.name: penalty
    for penalty in (Gradient(), Laplacian(), TotalVariation(), Hessian(), L1())
}
"""The penalties that ``penalty=`` takes by name."""
