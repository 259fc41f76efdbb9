"""A problem that is small enough for a full SVD, and the noise in its data."""

from dataclasses import dataclass, field

import numpy as np
import scipy.ndimage


@dataclass
class SmallCase:
    name: str
    operator: object
    truth: np.ndarray
    y: np.ndarray
    eta: float | None = None
    weights: np.ndarray | None = None
    sigma: float | None = None  # given only where the noise is white and A is exact
    options: dict = field(default_factory=dict)

    def error(self, x):
        return float(np.linalg.norm(np.ravel(x) - self.truth.ravel()) / np.linalg.norm(self.truth))


def noisy(clean, level, rng, kind="white"):
    """Return flat data whose noise has the norm `level` × ‖clean‖, and its root mean square."""
    noise = rng.standard_normal(clean.shape)
    if kind == "coloured":
        noise = scipy.ndimage.gaussian_filter(noise, rng.uniform(0.5, 1.0), mode="wrap")
    elif kind == "poisson":
        noise *= np.sqrt(abs(clean))
    noise *= level * np.linalg.norm(clean) / np.linalg.norm(noise)
    return (clean + noise).ravel(), np.sqrt(np.mean(noise**2))
