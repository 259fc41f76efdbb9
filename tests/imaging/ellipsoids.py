"""Cone-beam scans of ellipsoids, whose line integrals are known in closed form."""

import numpy as np


def specimen(radius, height, seed=0, count=14):
    """Rows of value, three half-axes, centre and turn about z: a body with inclusions."""
    rng = np.random.default_rng(seed)
    rows = [(0.4, 0.9 * radius, 0.75 * radius, height, 0.05 * radius, 0, 0, 0.3)]
    for _ in range(count):
        place = 0.45 * radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        z = 0.65 * min(height, 1.3 * radius) * rng.uniform(-1, 1)
        axes = radius * rng.uniform(0.07, 0.25, 3)
        rows.append((rng.uniform(-0.15, 0.6), *axes, place.real, place.imag, z, rng.uniform(0, 3)))
    return np.array(rows) / (radius / 2, 1, 1, 1, 1, 1, 1, 1)


def project(ellipsoids, angles, detector, distance, centre=None, height=None, spacing=1, rays=2):
    """Average ``rays``² rays in each bin. ``centre`` may be a list, with one for each view."""
    rows, bins = detector
    centres = np.broadcast_to((bins - 1) / 2 if centre is None else centre, len(angles))
    v, u = ((np.arange(rays * n) + 0.5) / rays - 0.5 for n in detector)
    v = ((v - ((rows - 1) / 2 if height is None else height)) * spacing)[:, None]
    y = np.zeros((len(angles), rows, bins))
    for view, angle, own in zip(y, angles, centres, strict=True):
        along = ((u - own) * spacing + 1j * distance) * np.exp(1j * angle)
        source, length = -1j * distance * np.exp(1j * angle), np.sqrt(abs(along) ** 2 + v**2)
        total = 0
        for value, a, b, c, x0, y0, z0, turn in ellipsoids:
            p, d = (source - x0 - 1j * y0) * np.exp(-1j * turn), along * np.exp(-1j * turn)
            square = (d.real / a) ** 2 + (d.imag / b) ** 2 + (v / c) ** 2
            cross = p.real * d.real / a**2 + p.imag * d.imag / b**2 - z0 * v / c**2
            rest = (p.real / a) ** 2 + (p.imag / b) ** 2 + (z0 / c) ** 2 - 1
            total = total + 2 * value * np.sqrt(np.maximum(cross**2 - square * rest, 0)) / square
        view[:] = (total * length).reshape(rows, rays, bins, rays).mean(axis=(1, 3))
    return y


def volume(ellipsoids, shape, fine=2):
    z, y, x = ((np.arange(fine * n) + 0.5) / fine - n / 2 for n in shape)
    image = np.zeros((len(z), *shape[1:]), "f4")
    for value, a, b, c, x0, y0, z0, turn in ellipsoids:
        place = (x - x0 + 1j * (-y[:, None] - y0)) * np.exp(-1j * turn)
        room = 1 - (place.real / a) ** 2 - (place.imag / b) ** 2
        for k in np.flatnonzero(abs(z - z0) < c):
            inside = room >= ((z[k] - z0) / c) ** 2
            image[k] += value * inside.reshape(shape[1], fine, -1, fine).mean(axis=(1, 3))
    return image.reshape(-1, fine, *shape[1:]).mean(axis=1)
