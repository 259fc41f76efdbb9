"""The kernels, signals and geometries of the small problems.

Nothing here belongs to both halves.
"""

import numpy as np

PI = np.pi


def _heat(s, t):
    lag = np.maximum(s - t + 1e-3, 1e-9)
    return lag**-1.5 * np.exp(-1 / (4 * lag))


def _shaw(s, t):
    s, t = PI * (s - 0.5), PI * (t - 0.5)
    return ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2


def _bump(t, centre, width):
    return np.exp(-(((t - centre) / width) ** 2))


# k(s, t) on the unit square. Each half runs from mildly to severely ill-posed.
KERNELS = {
    "tune": {
        "baart": lambda s, t: np.exp(PI / 2 * s * np.cos(PI * t)),
        "deriv2": lambda s, t: np.minimum(s, t) * (np.maximum(s, t) - 1),
        "phillips": lambda s, t: (abs(s - t) < 0.25) * (1 + np.cos(4 * PI * (s - t))),
        "laplace": lambda s, t: np.exp(-20 * s * t),
        "abel": lambda s, t: (s >= t) / np.sqrt(abs(s - t) + 2e-3),
        "lorentz": lambda s, t: 1 / (1 + ((s - t) / 0.1) ** 2),
        "diffusion": lambda s, t: (s >= t) * (s - t) * np.exp(-8 * abs(s - t)),
    },
    "report": {
        "heat": _heat,
        "shaw": _shaw,
        "gravity": lambda s, t: (0.25**2 + (s - t) ** 2) ** -1.5,
        "foxgood": lambda s, t: np.hypot(s, t),
        "integration": lambda s, t: 1.0 * (s >= t),
        "gauss": lambda s, t: _bump(s, t, 0.05),
        "exponential": lambda s, t: np.exp(-6 * abs(s - t)),
    },
}
SIGNALS = {
    "tune": [
        lambda t: np.sin(PI * t),
        lambda t: t,
        lambda t: _bump(t, 0.3, 0.08) + 0.6 * _bump(t, 0.65, 0.15),
        lambda t: 0.3 + (abs(t - 0.45) < 0.2),
        lambda t: np.maximum(0, 1 - 3 * abs(t - 0.55)),
    ],
    "report": [
        lambda t: np.sin(PI * t) + 0.5 * np.sin(2 * PI * t),
        np.exp,
        lambda t: 2 * _bump(t, 0.75, 0.13) + _bump(t, 0.34, 0.22),
        lambda t: 1.0 * (t > 0.25) - 0.6 * (t > 0.7),
        lambda t: t * np.exp(-7 * t),
    ],
}

# The number of views of a small scan, and their span in degrees.
VIEWS = {
    "tune": [(48, 180), (14, 180), (90, 360), (40, 100), (26, 180)],
    "report": [(72, 180), (22, 180), (61, 360), (45, 120), (11, 180)],
}
