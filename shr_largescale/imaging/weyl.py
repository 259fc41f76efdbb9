"""The spectrum of a parallel beam, by Weyl's principle: one mode for each cell of phase space.

Take a ray whose chord through the image has the length L, and a frequency f along the detector.
Views a step Δθ apart cannot tell apart places on the ray that differ by the period P = 1/(fΔθ).
So the mode there has the eigenvalue P times the number of such places on the chord, which is L/P
rounded up or down, times the squared response of the projector at f. With many views that is the
familiar 1/f, and the other modes are null. With few views it is about L.
"""

from __future__ import annotations

import numpy as np

from ..krylov.nodes import Nodes
from ..solvers.laws import histogram
from .base import Array
from .beam import Beam
from .slices import cutoff_for, fall

_VIEWS, _CHORDS, _FREQUENCIES = 32, 48, 128  # samples of each


def parallel_modes(beam: Beam) -> Nodes | None:
    """Return the modes for even angles over at most half a turn, and bins about a pixel apart."""
    angles, size, spacing = np.sort(beam.angles), beam.size, beam.spacing
    if len(angles) < _VIEWS or not 0.5 <= spacing <= 1.5:
        return None
    span = angles[-1] - angles[0]
    step = span / (len(angles) - 1)
    if not 1 < span < np.pi + step / 10 or abs(np.diff(angles) - step).max() > step / 10:
        return None
    chords = _chords(beam, angles)
    if np.median(chords) == 0:
        return None
    # Closer together near 0, where the few largest modes are.
    edges = np.linspace(0, 1, _FREQUENCIES + 1) ** 2 / (2 * spacing)
    seen = np.maximum((edges[:-1] + edges[1:]) / 2, 0.5 / size)
    # The axes are (alias, rounded down or up, chord, frequency).
    f = np.array([seen, 1 / spacing - seen])[:, None, None]
    places = chords[:, None] * f * step
    up = places[0, 0] % 1
    places = np.floor(places + np.array([(1 - up) / 2, 1 - up / 2]))
    response = np.sinc(f) * fall(f, cutoff_for(spacing))
    t = (places * response**2 / (f * step * spacing)).sum(axis=0)
    # Nothing but the ends of the rays makes modes far below that of the highest frequency.
    return histogram(np.sqrt(t), np.array([1 - up, up]) * np.diff(edges), 1 / (4 * size))


def _chords(beam: Beam, angles: Array) -> Array:
    """Return lengths that each stand for an equal share of the rays."""
    theta = angles[_middles(len(angles), _VIEWS), None]
    low, high = np.sort(abs(np.array([np.cos(theta), np.sin(theta)])), axis=0)
    distance = abs(np.arange(beam.bins) - beam.centre) * beam.spacing
    inside = beam.size / 2 * (low + high) - distance
    lengths = np.clip(inside / np.maximum(low, 1e-9), 0, beam.size) / high
    return np.sort(lengths, axis=None)[_middles(lengths.size, _CHORDS)]


def _middles(length: int, parts: int) -> Array:
    return (2 * np.arange(parts) + 1) * length // (2 * parts)
