"""Tikhonov regularisation that chooses its own parameter, from one matrix-free Krylov run."""

from . import dense, plot, problems, rules
from .exceptions import AdjointWarning, ConvergenceWarning, InputWarning, SHRWarning
from .operators import estimate_eta, operator_norm
from .path import Path
from .priors import smoothness_prior
from .result import Progress, Result
from .solver import solve
from .stepwise import Solver

__version__ = "0.1.0"

__all__ = [
    "AdjointWarning",
    "ConvergenceWarning",
    "InputWarning",
    "Path",
    "Progress",
    "Result",
    "SHRWarning",
    "Solver",
    "dense",
    "estimate_eta",
    "operator_norm",
    "plot",
    "problems",
    "rules",
    "smoothness_prior",
    "solve",
]
