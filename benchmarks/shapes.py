"""Objects made of ellipsoids and boxes, whose line integrals are known in closed form.

Many of them have sinograms that look like the faults of a scanner. Lengths are in bins.
"""

from typing import NamedTuple

import numpy as np

TALL = 1e4


class Shape(NamedTuple):
    """``place`` is x + iy, and ``turn`` is about the axis. The half-axes come in the order xyz."""

    value: float
    a: float
    b: float
    place: complex = 0
    turn: float = 0
    c: float = TALL
    z: float = 0
    is_box: bool = False

    def chords(self, start, direction, rise):
        """Return the length inside of rays that leave x + iy = ``start`` at the height 0."""
        p = (start - self.place) * np.exp(-1j * self.turn)
        d = direction * np.exp(-1j * self.turn)
        p = p.real / self.a, p.imag / self.b, -self.z / self.c
        d = d.real / self.a, d.imag / self.b, rise / self.c
        if self.is_box:
            near, far = -np.inf, np.inf
            for offset, slope in zip(p, d, strict=True):
                slope = np.where(slope == 0, 1e-30, slope)
                near = np.maximum(near, -offset / slope - 1 / abs(slope))
                far = np.minimum(far, -offset / slope + 1 / abs(slope))
            return np.maximum(far - near, 0)
        square = sum(slope**2 for slope in d)
        cross = sum(offset * slope for offset, slope in zip(p, d, strict=True))
        rest = sum(offset**2 for offset in p) - 1
        return 2 * np.sqrt(np.maximum(cross**2 - square * rest, 0)) / square

    def holds(self, point, z):
        p = (point - self.place) * np.exp(-1j * self.turn)
        u, v, w = abs(p.real / self.a), abs(p.imag / self.b), abs((z - self.z) / self.c)
        return (u <= 1) & (v <= 1) & (w <= 1) if self.is_box else u**2 + v**2 + w**2 <= 1


def project(shapes, angles, rows, bins, centres, distance):
    """Return (views, rows, bins), as the mean of several rays in a bin. Rows make a cone."""
    across, along = (4, 1) if rows == 1 else (3, 2)
    u = (np.arange(across * bins) + 0.5) / across - 0.5 - np.reshape(centres, (-1, 1, 1))
    v = ((np.arange(along * rows) + 0.5) / along - rows / 2)[:, None]
    turn = np.exp(1j * angles)[:, None, None]
    if distance is None:
        start, direction, rise = u * turn, 1j * turn, 0 * v
    else:
        length = np.sqrt(u**2 + distance**2 + v**2)
        start, direction, rise = (
            -1j * distance * turn,
            (u + 1j * distance) * turn / length,
            v / length,
        )
    y = sum(shape.value * shape.chords(start, direction, rise) for shape in shapes)
    return y.reshape(len(angles), rows, along, bins, across).mean(axis=(2, 4))


def volume(shapes, rows, size):
    across, along = 4, (1 if rows == 1 else 2)
    x = (np.arange(across * size) + 0.5) / across - size / 2
    z = ((np.arange(along * rows) + 0.5) / along - rows / 2)[:, None, None]
    values = sum(shape.value * shape.holds(x - 1j * x[:, None], z) for shape in shapes)
    return values.reshape(rows, along, size, across, size, across).mean(axis=(1, 3, 5))


def _somewhere(rng, radius):
    return radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())


def _disc(value, radius, place=0):
    return Shape(value, radius, radius, place)


def inclusions(rng, radius):
    shapes = [Shape(1, 0.9 * radius, 0.75 * radius, 0.05 * radius, rng.uniform(0, 3))]
    for _ in range(12):
        a, b, c = radius * rng.uniform(0.05, 0.2, 3)
        place = _somewhere(rng, 0.5 * radius)
        shapes.append(Shape(rng.uniform(-0.4, 1.5), a, b, place, rng.uniform(0, 3), 2 * c))
    return shapes


def plate(rng, radius):
    width, thickness = radius * rng.uniform(0.6, 0.85), rng.uniform(0.7, 0.08 * radius + 0.7)
    return [
        Shape(1, width, thickness, _somewhere(rng, 0.1 * radius), rng.uniform(0, 3), is_box=True)
    ]


def board(rng, radius):
    (base,) = plate(rng, radius)
    shapes = [base]
    for _ in range(6):
        offset = rng.uniform(-0.8, 0.8) * base.a + 1j * rng.choice([-1, 1]) * (base.b + 1)
        place = base.place + offset * np.exp(1j * base.turn)
        shapes.append(Shape(rng.uniform(2, 5), rng.uniform(1, 3), 1, place, base.turn, 3, 0, True))
    return shapes


def wire(rng, radius):
    """It lies on the axis or near it, alone or in a faint sheath."""
    place = rng.choice([0, 1]) * _somewhere(rng, 1.5)
    sheath = rng.choice([0, 0.02])
    return [_disc(1, rng.uniform(0.5, 1.5), place), _disc(sheath, 0.6 * radius, 0.1 * radius)]


def pin(rng, radius):
    return [*inclusions(rng, radius), _disc(rng.uniform(5, 20), rng.uniform(0.6, 2))]


def beads(rng, radius):
    sizes = rng.uniform(0.8, 3, rng.integers(2, 8))
    return [Shape(1, size, size, _somewhere(rng, 0.85 * radius), c=1.5 * size) for size in sizes]


def rings(rng, radius):
    edges = np.linspace(0.95, 0.1, 2 * rng.integers(2, 7)) * radius
    contrast = rng.uniform(0.4, 1)
    return [_disc((-1) ** n * contrast if n else 1, edge) for n, edge in enumerate(edges)]


def layers(rng, radius):
    count, turn = rng.integers(3, 9), rng.uniform(0, 3)
    half = 0.55 * radius / count
    places = 1j * half * (2 * np.arange(count) + 1 - count) * np.exp(1j * turn)
    values = np.where(np.arange(count) % 2, rng.uniform(0, 0.3), 1)
    return [
        Shape(value, 0.7 * radius, half, place, turn, is_box=True)
        for value, place in zip(values, places, strict=True)
    ]


def tube(rng, radius):
    outer, place = radius * rng.uniform(0.5, 0.9), rng.choice([0, 1]) * _somewhere(rng, 2)
    return [_disc(1, outer, place), _disc(-1, outer - rng.uniform(1.5, 0.25 * outer + 1.5), place)]


def rod(rng, radius):
    return [_disc(1, radius * rng.uniform(0.4, 0.9))]


def foam(rng, radius):
    shapes = [_disc(1, 0.92 * radius)]
    for _ in range(80):
        size = radius * rng.uniform(0.04, 0.14)
        place = _somewhere(rng, 0.88 * radius - size)
        if all(abs(place - other.place) > size + other.a + 0.5 for other in shapes[1:]):
            shapes.append(Shape(-1, size, size, place, c=2 * size))
    return shapes


def metal(rng, radius):
    pins = [_disc(15, 0.07 * radius + 0.5, _somewhere(rng, 0.5 * radius)) for _ in range(2)]
    return [*inclusions(rng, radius), *pins]


def wide(rng, radius):
    """The detector cuts it off."""
    return inclusions(rng, radius * rng.uniform(1.4, 1.9))


KINDS = {
    kind.__name__: kind
    for kind in (inclusions, plate, board, wire, pin, beads, rings, layers, tube, foam, metal, wide)
} | {"fringes": rod}
