"""Parameter choice rules, for the ``rule`` argument of `solve` and `dense.solve`.

A rule's parameters are in the user's units. Those left as None get defaults that are free of
units, and ``result.rule`` shows the values that were used.
"""

from .auto import Auto
from .base import Rule
from .classical import GCV, Discrepancy, Fixed, GeneralisedDiscrepancy, LCurve
from .heuristic import SH1, SH2, Heuristic

__all__ = [
    "GCV",
    "SH1",
    "SH2",
    "Auto",
    "Discrepancy",
    "Fixed",
    "GeneralisedDiscrepancy",
    "Heuristic",
    "LCurve",
    "Rule",
]
