"""The spectrum of a beam, by Weyl's principle: one mode for each cell of phase space.

Take a ray whose chord through the image has the length L, and a frequency f along the detector.
Views a step Δθ apart cannot tell apart places on the ray that differ by the period P = 1/(fΔθ).
There are N such places on the chord, which is L/P rounded up or down. So the mode there has the
eigenvalue NP, times the squared response of the projector at f. With many views that is the
familiar 1/f, and the other modes are null. With few views it is about L.

A whole turn sees each direction twice. If the second views fall δ steps after the first, the two
modes have N ± sin(πNδ)/sin(πδ) in place of N.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...krylov.nodes import Nodes, histogram
from .base import Array
from .beam import Beam
from .fourier_slice import cutoff_for, fall

_VIEWS, _CHORDS, _FREQUENCIES = 32, 48, 128  # samples of each
_FAN_OFFSETS = (1 / 16, 3 / 16, 5 / 16, 7 / 16)  # across a fan, δ takes every value


def beam_modes(beam: Beam, source_distance: float | None = None) -> Nodes | None:
    """Return the modes for even angles, over up to half a turn or over a whole one.

    The bins must be about a pixel apart. A fan must be narrow enough to pass for parallel rays.
    """
    angles = np.sort(beam.angles)
    if len(angles) < _VIEWS or not 0.5 <= beam.spacing <= 1.5:
        return None
    span = float(angles[-1] - angles[0])
    step = span / (len(angles) - 1)
    if span < 1 or abs(np.diff(angles) - step).max() > step / 10:
        return None
    distances = abs(np.arange(beam.bins) - beam.centre) * beam.spacing
    if source_distance:
        if source_distance < 1.5 * beam.size:
            return None
        distances /= np.hypot(1, distances / source_distance)
    chords = _chords(beam.size, angles, distances)
    if not np.median(chords):
        return None
    if span < np.pi + step / 10:
        return _count(beam, chords, step, ())
    # A detector that is off centre sees some lines once and some twice.
    centred = abs(beam.centre - (beam.bins - 1) / 2) <= beam.bins / 20
    if centred and -1.1 * step < span - 2 * np.pi < step / 10:
        offsets = _FAN_OFFSETS if source_distance else [abs((np.pi / step + 0.5) % 1 - 0.5)]
        return _count(beam, chords, step, offsets)
    return None


def _count(beam: Beam, chords: Array, step: float, offsets: Sequence[float]) -> Nodes:
    """``offsets`` are the values of δ, of which half a turn has none."""
    # Closer together near 0, where the few largest modes are.
    edges = np.linspace(0, 1, _FREQUENCIES + 1) ** 2 / (2 * beam.spacing)
    seen = np.maximum((edges[:-1] + edges[1:]) / 2, 0.5 / beam.size)
    # The axes are (alias, rounded down or up, chord, frequency).
    f = np.array([seen, 1 / beam.spacing - seen])[:, None, None]
    periods = chords[:, None] * f * step
    up = periods[0, 0] % 1
    places = (periods + np.array([(1 - up) / 2, 1 - up / 2])).astype(np.intp)
    gain = (np.sinc(f) * fall(f, cutoff_for(beam.spacing))) ** 2 / (f * step * beam.spacing)
    n = np.arange(places.max() + 1)
    splits = [sign * abs(np.sinc(n * d) / np.sinc(d)) for d in offsets for sign in (1, -1)]
    tables = [n * (1 + split) for split in splits] or [n.astype(float)]
    t = np.array([(table[places] * gain).sum(axis=0) for table in tables])
    shares = np.array([1 - up, up]) * np.diff(edges)
    # Nothing but the ends of the rays makes modes far below that of the highest frequency.
    return histogram(np.sqrt(np.maximum(t, 0)), shares, 1 / (4 * beam.size))


def _chords(size: int, angles: Array, distances: Array) -> Array:
    """Return lengths that each stand for an equal share of the rays."""
    theta = angles[_middles(len(angles), _VIEWS), None]
    low, high = np.sort(abs(np.array([np.cos(theta), np.sin(theta)])), axis=0)
    inside = size / 2 * (low + high) - distances
    lengths = np.clip(inside / np.maximum(low, 1e-9), 0, size) / high
    return np.sort(lengths, axis=None)[_middles(lengths.size, _CHORDS)]


def _middles(length: int, parts: int) -> Array:
    return (2 * np.arange(parts) + 1) * length // (2 * parts)
