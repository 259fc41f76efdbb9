"""Penalties that take an argument, or that you write yourself. Pass one as ``penalty``."""

from .terms import Penalty, Sparse

__all__ = ["Penalty", "Sparse"]
