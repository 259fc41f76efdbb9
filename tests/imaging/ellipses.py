"""Scans of ellipses, whose line integrals are known in closed form."""

import numpy as np


def half_turn(views, degrees=180):
    return np.radians(np.arange(views) * degrees / views)


def specimen(radius, seed=0, count=14):
    """Rows of value, two half-axes, centre and tilt: a body with inclusions, off the axis."""
    rng = np.random.default_rng(seed)
    rows = [(0.4, 0.9 * radius, 0.75 * radius, 0.05 * radius, 0, 0.3)]
    for _ in range(count):
        place = 0.55 * radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        axes = radius * rng.uniform(0.05, 0.2, 2)
        rows.append((rng.uniform(-0.15, 0.6), *axes, place.real, place.imag, rng.uniform(0, 3)))
    return np.array(rows) / (radius / 2, 1, 1, 1, 1, 1)


def project(ellipses, angles, bins, centre=None, distance=np.inf):
    """Average three rays in each bin. ``distance`` is that of a fan's source.

    ``centre`` may be a column, with one for each view.
    """
    centre = (bins - 1) / 2 if centre is None else centre
    offset = (np.arange(3 * bins) - 1) / 3 - centre
    tilt = np.arctan(offset / distance)
    theta, t = angles[:, None] - tilt, offset * np.cos(tilt)
    y = 0
    for value, a, b, x0, y0, turn in ellipses:
        reach = (a * np.cos(theta - turn)) ** 2 + (b * np.sin(theta - turn)) ** 2
        miss = (t - x0 * np.cos(theta) - y0 * np.sin(theta)) ** 2
        y = y + 2 * value * a * b / reach * np.sqrt(np.maximum(reach - miss, 0))
    return y.reshape(len(angles), bins, 3).mean(axis=2)


def picture(ellipses, size):
    x = (np.arange(3 * size) - 1) / 3 - (size - 1) / 2
    image = 0
    for value, a, b, x0, y0, turn in ellipses:
        place = (x - x0 + 1j * (-x[:, None] - y0)) * np.exp(-1j * turn)
        image = image + value * ((place.real / a) ** 2 + (place.imag / b) ** 2 <= 1)
    return image.reshape(size, 3, size, 3).mean(axis=(1, 3))


def noisy(y, photons=1e4, seed=0):
    return -np.log(np.random.default_rng(seed).poisson(photons * np.exp(-y)) / photons)


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)
