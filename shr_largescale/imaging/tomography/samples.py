"""Reading the rows of a scan, and choosing the few that stand for all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..io.counts import floats
from ..io.scan import Scan
from ..operators.base import Array
from .departures import filled
from .faults import OWN, Fault
from .faults.missing import missing_values
from .faults.model import Model
from .faults.suspects import Exclusion
from .mistakes import warn_of_mistakes
from .shadow import is_empty

_LOOKED_AT = 9
_MOST_ROWS, _MOST_VALUES = 4096, 2**28  # that are searched for one that is not empty
_LEAST_VIEWS, _LEAST_BINS = 8, 16  # from which the faults can be told from the object


class Sample(NamedTuple):
    """One row of the detector, with the mask of its ``suspects``."""

    number: int
    whole: Model
    suspects: Array

    @property
    def trusted(self) -> Model:
        """The row as if every suspect were a fault, for what is decided before any fit."""
        return without(self.whole, self.suspects)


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


def row_count(scan: Scan) -> int:
    return scan.sinogram.shape[1] if len(scan.sinogram.shape) == 3 else 1


def read_row(scan: Scan, row: int) -> Array:
    """Return a copy of one row's sinogram, with NaN where it is masked."""
    whole = len(scan.sinogram.shape) == 2
    return floats(scan.sinogram[:, :] if whole else scan.sinogram[:, row, :], float)


def as_model(values: Array, angles: Array, clean: bool, weights: Array | None = None) -> Model:
    """Return (views, rows, bins) with no fault in the model, and the missing values left out."""
    missing = missing_values(values) if clean else ~np.isfinite(values)
    own: Any = np.broadcast_to(np.ones((), values.dtype), values.shape)
    if weights is not None or missing.any():
        own = np.where(missing, 0, 1 if weights is None else weights).astype(values.dtype)
    return Model(filled(values, missing), own, angles)


def is_searchable(model: Model) -> bool:
    """Whether there are enough data, and an object, to look for faults."""
    views = model.seen_views
    is_large = views.sum() >= _LEAST_VIEWS and model.values.shape[-1] >= _LEAST_BINS
    return bool(is_large and not is_empty(model.values[views]))


def suspects_of(model: Model, faults: Iterable[Fault]) -> Array:
    """Mark what these faults might leave out. If that is most of the views, it means nothing."""
    suspects = np.zeros(model.values.shape, bool)
    for fault in faults:
        if isinstance(fault, Exclusion):
            suspects |= fault.suspects
    return suspects & (suspects.all(axis=(1, 2)).mean() < 0.5)


def without(model: Model, suspects: Array) -> Model:
    if not suspects.any():
        return model
    weights = model.weights * ~suspects
    return model._replace(values=filled(model.values, weights == 0), weights=weights)


def sample_of(number: int, values: Array, angles: Array) -> Sample:
    """``values`` have the shape (views, bins)."""
    model = as_model(values[:, None], angles, clean=True)
    kinds = [kind for kind in OWN if issubclass(kind, Exclusion)] if is_searchable(model) else []
    return Sample(number, model, suspects_of(model, (kind.proposed(model) for kind in kinds)))


def choose_samples(scan: Scan, read: Callable[[int], Array]) -> list[Sample]:
    """Return some evenly spread rows, the fullest first, less those that are nearly empty.

    The search goes on while all are empty. The choice depends on the scan alone, so every part of
    a volume gets the same centre and α.
    """
    best: list[tuple[float, Sample]] = []
    failure: Exception = ValueError("The sinogram has no finite value.")
    most = min(_MOST_ROWS, _MOST_VALUES / len(scan.angles) / scan.sinogram.shape[-1])
    for seen, row in enumerate(_ever_finer(row_count(scan))):
        if seen >= _LOOKED_AT and ((best and best[0][0]) or seen >= most):
            break
        try:
            values = read(row)
        except Exception as error:  # It is reported if the row is asked for.
            failure = error
            continue
        sample = sample_of(row, values, scan.angles)
        if sample.whole.weights.any():
            # A wire alone is all suspects.
            best.append((_energy(sample.trusted) or _energy(sample.whole), sample))
            best = sorted(best, key=lambda entry: -entry[0])[:_LOOKED_AT]
    if not best:
        raise failure
    samples = [sample for energy, sample in best if energy >= best[0][0] / 10]
    warn_of_mistakes(read(samples[0].number))
    return samples


def _energy(model: Model) -> float:
    """Neither the beam's level nor its absence in air may pass for an object."""
    values = model.values[model.seen_views, 0]
    centred = values - np.quantile(values, 0.05, axis=1, keepdims=True)
    return 0.0 if is_empty(centred - np.median(centred)) else float(np.sum(centred**2))


def _ever_finer(count: int) -> Iterator[int]:
    """Yield each index once: the middle, then the middles of the two halves, and so on."""
    parts = [range(count)]
    for part in parts:
        half = len(part) // 2
        yield part[half]
        parts += [rest for rest in (part[:half], part[half + 1 :]) if rest]
