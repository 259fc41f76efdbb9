"""Reading slices, and choosing the few that stand for a volume."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..io.counts import floats
from ..io.scan import Scan
from .bad_values import filled, find_bad_values
from .mistakes import warn_of_mistakes
from .shadow import is_empty

_LOOKED_AT = 9
_MOST_SLICES, _MOST_VALUES = 4096, 2**28  # that are searched for one that is not empty


class Sample(NamedTuple):
    number: int
    values: NDArray[Any]  # with the bad ones interpolated
    views: NDArray[np.bool_]  # those that are not lost


def as_scan(scan_or_sinogram: Any, angles: Any) -> Scan:
    """Return the scan that the first two arguments of `reconstruct` describe."""
    scan = scan_or_sinogram
    if isinstance(scan, Scan):
        return scan if angles is None else scan.with_angles(angles)
    if isinstance(scan, str) or hasattr(scan, "__fspath__"):
        raise TypeError(f"{scan!r} is a path; pass shr.imaging.read_scan({scan!r}).")
    if angles is None:
        raise TypeError("A sinogram needs its angles; pass them, in radians, or pass a Scan.")
    return Scan(scan, angles)


def slice_count(scan: Scan) -> int:
    return scan.sinogram.shape[1] if len(scan.sinogram.shape) == 3 else 1


def read_slice(scan: Scan, index: int) -> NDArray[np.float64]:
    """Return a copy of one slice's sinogram, with NaN where it is masked."""
    whole = len(scan.sinogram.shape) == 2
    return floats(scan.sinogram[:, :] if whole else scan.sinogram[:, index, :], float)


def choose_samples(scan: Scan, read: Callable[[int], NDArray[Any]]) -> list[Sample]:
    """Return some evenly spread slices, the fullest first, less those that are nearly empty.

    The search goes on while all are empty.

    The choice depends on the scan alone, so every part of a volume gets the same centre and α.
    """
    best: list[tuple[float, Sample]] = []
    failure: Exception = ValueError("The sinogram has no finite value.")
    most = min(_MOST_SLICES, _MOST_VALUES / len(scan.angles) / scan.sinogram.shape[-1])
    for seen, index in enumerate(_ever_finer(slice_count(scan))):
        if seen >= _LOOKED_AT and ((best and best[0][0]) or seen >= most):
            break
        try:
            values = read(index)
        except Exception as error:  # it is reported if the slice is asked for
            failure = error
            continue
        bad = find_bad_values(values, scan.angles)[0]
        if not bad.all():
            values = filled(values, bad)
            views = np.asarray(~bad.all(axis=1))
            # Neither the beam's level nor its absence in air may pass for an object.
            centred = values[views] - np.quantile(values[views], 0.05, axis=1, keepdims=True)
            energy = 0.0 if is_empty(centred - np.median(centred)) else float(np.sum(centred**2))
            best.append((energy, Sample(index, values, views)))
            best = sorted(best, key=lambda entry: -entry[0])[:_LOOKED_AT]
    if not best:
        raise failure
    samples = [sample for energy, sample in best if energy >= best[0][0] / 10]
    warn_of_mistakes(read(samples[0].number))
    return samples


def _ever_finer(count: int) -> Iterator[int]:
    """Yield each index once: the middle, then the middles of the two halves, and so on."""
    parts = [range(count)]
    for part in parts:
        half = len(part) // 2
        yield part[half]
        parts += [rest for rest in (part[:half], part[half + 1 :]) if rest]
