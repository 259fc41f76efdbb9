"""The kernels, point spread functions, geometries and images of the two halves of the study.

Nothing here belongs to both halves.
"""

import numpy as np
import skimage

from shr_largescale.problems.images import phantom, shapes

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

# h(x, y), with x and y in units of the width.
SPREADS = {
    "tune": {
        "gaussian": lambda x, y: np.exp(-(x**2 + y**2) / 2),
        "moffat": lambda x, y: (1 + (x**2 + y**2) / 3) ** -2.5,
        "box": lambda x, y: 1 / (1 + (x / 1.6) ** 16) / (1 + (y / 1.6) ** 16),
        "streak": lambda x, y: np.exp(-(((x + y) / 3.5) ** 8) - 8 * (x - y) ** 2),
    },
    "report": {
        "defocus": lambda x, y: 1 / (1 + (np.hypot(x, y) / 1.8) ** 20),
        "astigmatic": lambda x, y: np.exp(-(x**2 + 1.2 * x * y + 1.8 * y**2) / 2),
        "seeing": lambda x, y: np.exp(-(np.hypot(x, y) ** 1.3)),
        "motion": lambda x, y: np.exp(-12 * y**2) / (1 + (x / 2.5) ** 20),
    },
}
PHOTOGRAPHS = {
    "tune": ["camera", "coffee", "coins", "brick", "hubble_deep_field", "text", "retina", "cell"],
    "report": [
        "astronaut",
        "chelsea",
        "moon",
        "gravel",
        "rocket",
        "page",
        "immunohistochemistry",
        "horse",
    ],
}

# Beam, image size, number of angles and their span in degrees.
GEOMETRIES = {
    "tune": [
        ("parallel", 32, 48, 180),
        ("fan", 28, 90, 360),
        ("parallel", 56, 80, 180),
        ("parallel", 40, 14, 180),
        ("fan", 48, 26, 360),
        ("parallel", 36, 40, 100),
        ("fan", 32, 50, 130),
    ],
    "report": [
        ("parallel", 30, 72, 180),
        ("fan", 36, 60, 360),
        ("fan", 54, 96, 360),
        ("parallel", 50, 22, 180),
        ("fan", 38, 15, 360),
        ("parallel", 34, 45, 120),
        ("fan", 42, 46, 90),
    ],
}


def photograph(name, size):
    image = skimage.util.img_as_float(getattr(skimage.data, name)())
    image = skimage.color.rgb2gray(image) if image.ndim == 3 else image
    side = min(image.shape)
    return skimage.transform.resize(image[:side, :side], (size, size))


def specimen(half, size, rng):
    """An object to scan: a drawn phantom, random inclusions, or a photograph cut to a disc."""
    y, x = np.ogrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    disc = np.hypot(x, y) < 0.92
    kind = rng.integers(4)
    if kind == 0:
        return shapes(size) if half == "tune" else phantom(size)
    if kind == 1:
        return photograph(rng.choice(PHOTOGRAPHS[half]), size) * disc
    image = rng.choice([0.0, 0.1, 0.5]) * disc
    for _ in range(rng.integers(4, 14)):
        (x0, y0), (a, b) = rng.uniform(-0.55, 0.55, 2), rng.uniform(0.05, 0.35, 2)
        radius = np.hypot((x - x0) / a, (y - y0) / b)
        image = image + rng.uniform(0.2, 1) / (1 + radius ** (40 if kind == 2 else 4))
    return image
