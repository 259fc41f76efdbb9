"""Test problems with known answers, and the projectors that the tomography ones are built on."""

from .base import Problem
from .images import phantom
from .imaging import deblurring, fan_beam, parallel_beam
from .paper import baart, blur, heat, tomo
from .rays import fan_projector, parallel_projector, ray_matrix

__all__ = [
    "Problem",
    "baart",
    "blur",
    "deblurring",
    "fan_beam",
    "fan_projector",
    "heat",
    "parallel_beam",
    "parallel_projector",
    "phantom",
    "ray_matrix",
    "tomo",
]
