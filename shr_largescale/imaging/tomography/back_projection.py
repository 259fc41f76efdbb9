"""From a scan to its filtered back-projection in one call.

    x = Bᵀ (h ∗ (w · y)),

where w makes every line count once, h is the ramp filter, and Bᵀ spreads each view back along its
rays. `back_projectors` has that for one part. This module finds the axis, and reads and writes.
"""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting
from ...results.bar import new_bar
from ..io.counts import floats
from ..io.scan import Scan
from ..operators.base import Array
from ..parts.assembly import new_out, places_in, require_room, slice_numbers, write
from ..parts.executors import as_code, run_slices, slices_ahead
from ..parts.journal import journal_of
from .back_projectors import DTYPE, Task, back_projector_for
from .beams import geometry_of
from .beams.base import Geometry, Part
from .centre import POOLED, find_tilt, locate, settled, warn_if_loose
from .faults.model import Model
from .mistakes import warn_of_mistakes
from .samples import Sample, as_model, as_scan, choose_samples, read_row
from .survey import given_centres


def back_project(
    scan_or_sinogram: Any,
    angles: ArrayLike | None = None,
    *,
    centre: ArrayLike | None = None,
    size: int | None = None,
    spacing: float = 1.0,
    slices: Any = None,
    out: Any = None,
) -> Any:
    """Return the filtered back-projection of a scan, which for a cone is that of FDK.

    It is for a first look, and for comparison with `~shr_largescale.reconstruct`. It needs the
    extra ``imaging``.

    Parameters
    ----------
    scan_or_sinogram : Scan or array_like
        A `Scan`, or parallel-beam line integrals of shape (angles, bins) or (angles, slices,
        bins). Values that are masked or not finite are interpolated, and a view that has no others
        is left out. No other fault of the scanner is corrected.
    angles : array_like, optional
        In radians. They may be uneven, repeated and in any order. With a scan, they replace its
        own.
    centre : float or array_like, optional
        The bin, counted from 0, onto which the rotation axis falls, or one for each slice of a
        scan that is not a cone. By default it is found as in `find_centre`, with the axis's tilt.
    size, spacing, slices, out
        As in `~shr_largescale.reconstruct`. The scan is read, and ``out`` is written, a slice at a
        time, or a slab at a time for a cone.

    Returns
    -------
    array
        Attenuation per pixel in single precision, with the shape and the orientation of
        ``reconstruct(...).x``; or ``out``.

    Raises
    ------
    RuntimeError
        If a slice of a volume cannot be read, or has no finite value. The others are finished
        first. The attributes ``x`` and ``missing`` hold the volume and the slices that it lacks.

    Warns
    -----
    InputWarning
        If the scan cannot decide the centre, the default ``size`` cuts off a part that was scanned,
        the angles look like degrees, or the sinogram looks transposed or like raw counts.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> angles = np.radians(np.arange(180))
    >>> A = shr.imaging.ParallelBeam(64, angles, 100, centre=47.3)
    >>> x = shr.imaging.back_project(A @ np.ones((64, 64)), angles, size=64)
    >>> x.shape, round(float(x[8:-8, 8:-8].mean()), 2)
    ((64, 64), 1.0)
    """
    job = BackProjection(as_scan(scan_or_sinogram, angles), centre, size, spacing, slices)
    return job.run(out)


class BackProjection:
    """Making one checks the arguments of `back_project`. It reads the scan only when it is run.

    Attributes
    ----------
    centres
        The bin of the axis in each row of the detector, once that is known.
    """

    def __init__(
        self,
        scan: Scan,
        centre: Any,
        size: int | None,
        spacing: float,
        slices: Any,
        threads: int | None = None,
    ) -> None:
        pixels = scan.sinogram.shape[-1] if size is None else checks.count("size", size)
        geometry = geometry_of(scan, checks.number("spacing", spacing), pixels)
        if scan.cone and np.ndim(centre):
            raise ValueError("A cone takes no centre for each slice; pass one number.")
        self._scan = scan
        self._geometry = geometry
        self._has_default_size = size is None
        self._slices = slices
        self._numbers = slice_numbers(slices, geometry.slices)
        self._given = given_centres(centre, geometry.rows, geometry.bins)
        self._projector = back_projector_for(geometry, threads)
        self.centres = np.full(geometry.rows, np.nan)

    def run(self, out: Any = None, executor: Executor | None = None, show: bool = False) -> Any:
        """Fill ``out``, or a new array, and return it. The journal of ``out`` is followed."""
        out, places = self._places(out)
        self._survey()
        parts = {part.kept[0]: part for part in self._projector.parts(self._numbers)}
        if len(self._scan.sinogram.shape) == 2:
            write(out, places[0], self._projector(self._task(parts[0]))[0])
            return out

        failures = self._fill(out, places, parts, executor, show)
        for number, cause in failures.items():
            missing = sorted(each for failed in failures for each in parts[failed].kept)
            message = Message(f"Slice {number} failed with {type(cause).__name__}: ", cause)
            advice = (
                f" All slices but {as_code(missing)} are in out, or in this error's attribute x."
            )
            stop = "" if message.endswith(".") else "."
            error = RuntimeError(Message(message, stop, Setting("resume", code=advice)))
            vars(error).update(x=out, missing=missing)
            raise error from cause
        return out

    def _places(self, out: Any) -> tuple[Any, dict[int, Any]]:
        """Return the array to fill, and the index in it of each slice."""
        size, slices = self._geometry.size, self._slices
        if out is not None:
            if _share_memory(out, self._scan.sinogram):
                raise ValueError("out shares its memory with the sinogram; pass another array.")
            return out, places_in(out, slices, self._geometry.slices, size)
        require_room((len(self._numbers), size, size), DTYPE)
        return new_out(self._numbers, size, DTYPE, slices, len(self._scan.sinogram.shape) == 2)

    def _survey(self) -> None:
        """Settle the axis from rows that the scan alone decides, so that parts match."""
        scan, geometry = self._scan, self._geometry
        if self._given is None:
            samples = choose_samples(scan, lambda row: read_row(scan, row))
            self.centres[:] = _found_centres(geometry, samples)
            row = samples[0].number
            model = samples[0].trusted
        else:  # The samples would take longer than many slices, so one row has to do.
            self.centres[:] = self._given
            row = geometry.rows // 2
            try:
                values = read_row(scan, row)
            except Exception:  # It is reported if the row is asked for.
                return
            warn_of_mistakes(values)
            model = as_model(values[:, None], geometry.angles, clean=False)
        if self._has_default_size and model.seen_views.any():
            _warn_if_too_small(geometry, model, self.centres[row])

    def _task(self, part: Part) -> Task:
        sinogram = self._scan.sinogram
        first = max(part.rows.start, 0)
        if len(sinogram.shape) == 2:
            values = floats(sinogram[:, :], DTYPE)[:, None]
        else:
            values = floats(sinogram[:, first : min(part.rows.stop, sinogram.shape[1]), :], DTYPE)
        return Task(part, values, float(self.centres[first]))

    def _fill(
        self,
        out: Any,
        places: dict[int, Any],
        parts: dict[int, Part],
        executor: Executor | None,
        show: bool,
    ) -> dict[int, Exception]:
        """Write the parts that ``out`` lacks, and return the error of each that fails."""

        def read(number: int) -> Task:
            return self._task(parts[number])

        journal = journal_of(out)
        finished: dict[int, Any] = {}
        if journal is not None:
            filled = {n: [places[each] for each in part.kept] for n, part in parts.items()}
            finished = journal.finished(filled, lambda n: list(self._projector(read(n))))
        done = sum(len(parts[number].kept) for number in finished)
        bar = new_bar(total=len(places), initial=done, unit="slice", disable=not show)

        def store(number: int, x: Array) -> None:
            for each, picture in zip(parts[number].kept, x, strict=True):
                write(out, places[each], picture)
            if journal is not None:  # It tells the fullest part by the second entry.
                journal.write(number, (None, float(np.sum(x**2))))
            bar.update(len(x))

        geometry = self._geometry
        rows = max(len(part.rows) for part in parts.values())
        ahead = slices_ahead(executor, DTYPE.itemsize * rows * len(geometry.angles) * geometry.bins)
        waiting = [number for number in parts if number not in finished]
        failures: dict[int, Exception] = {}
        with bar:
            run_slices(waiting, read, self._projector, store, failures, executor, ahead)
        return failures


def _found_centres(geometry: Geometry, samples: list[Sample]) -> Array:
    """Return the centre in each row, as the sinograms show it."""
    angles, distance = geometry.angles, geometry.source_distance
    rows = geometry.representative([sample.number for sample in samples])
    pooled = [sample for sample in samples if sample.number in rows][:POOLED]
    estimate = locate(pooled, angles, distance)
    warn_if_loose(estimate, pooled[0], angles)
    centre = settled(estimate, angles, geometry.bins).value

    tilt = 0.0
    if geometry.is_solved_by_the_row and len(samples) > 1:
        tilt = find_tilt(samples, angles, distance, None).value
    level = np.mean([sample.number for sample in pooled])
    return np.clip(centre + tilt * (np.arange(geometry.rows) - level), 0, geometry.bins - 1)


def _warn_if_too_small(geometry: Geometry, model: Model, centre: float) -> None:
    views = model.seen_views
    needed = geometry.size_for(model.values[views, 0], views, centre)
    if needed > geometry.size:
        cause = f"The picture of {geometry.size}² pixels cuts off a part of the object. Pass "
        warn(Message(cause, Setting("size", needed), " to see all that was scanned."), InputWarning)


def _share_memory(out: Any, sinogram: Any) -> bool:
    if isinstance(out, np.ndarray) and isinstance(sinogram, np.ndarray):
        return np.shares_memory(out, sinogram)
    return out is sinogram
