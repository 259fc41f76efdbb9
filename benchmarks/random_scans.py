"""Whether `reconstruct` does harm, on scans that are drawn at random.

    python -m benchmarks.random_scans sound [--first 1000] [--count 200]
    python -m benchmarks.random_scans faulty

Each figure is the error of the default call over that of `clean=False`. For a sound scan, that
one is told the true centre. The seeds from 1000 are for reports, and those below are for tuning.
"""

import argparse
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import threadpoolctl

import shr_largescale as shr

from . import shapes
from .timing import machine, table

FAULTS = ("gains", "broad", "lone", "levels", "shifts", "lost", "dead", "zingers")
CONE_ROWS = 8


class Drawn(NamedTuple):
    scan: shr.imaging.Scan
    centre: float
    truth: np.ndarray
    label: str

    def error(self, x):
        """The corners are not scanned by every view, and nor are the end slices of a cone."""
        x = x.reshape(self.truth.shape)
        size = x.shape[-1]
        place = np.arange(size) - (size - 1) / 2
        inside = np.hypot(place, place[:, None]) < size / 2 - 2
        kept = slice(1, -1) if len(x) > 1 else slice(None)
        truth = self.truth[kept][:, inside]
        return np.linalg.norm(x[kept][:, inside] - truth) / np.linalg.norm(truth)


def draw(seed, fault=None, **given):
    """Return a scan from counts. ``given`` may fix the kind, beam, bins, views or photons."""
    rng = np.random.default_rng(seed)
    beam = rng.choice(["parallel", "fan", "cone"], p=[0.5, 0.35, 0.15])
    drawn = {
        "kind": list(shapes.KINDS)[seed % len(shapes.KINDS)],
        "beam": beam,
        "bins": rng.choice([40, 48] if beam == "cone" else [48, 64, 96, 128]),
        "views": round(np.exp(rng.uniform(np.log(16), np.log(400)))),
        "photons": 10 ** rng.uniform(3, 7),
        "degrees": rng.choice([180, 360, round(rng.uniform(150, 360))]),
        "order": rng.choice(["rising", "falling", "shuffled", "golden", "wrapped"]),
    }
    kind, beam, bins, views, photons, degrees, order = (drawn | given).values()
    rows = CONE_ROWS if beam == "cone" else 1
    distance = None if beam == "parallel" else bins * rng.uniform(1.5, 5)
    centre = (bins - 1) / 2 + rng.uniform(-0.04, 0.04) * bins
    angles = _angles(rng, views, np.radians(degrees), order)
    solid = shapes.KINDS[kind](rng, 0.43 * bins)
    peak = rng.uniform(3, 5) if kind == "metal" else rng.uniform(0.5, 3)

    shifts = _shifts(rng, angles) if fault == "shifts" else 0
    y = shapes.project(solid, angles, rows, bins, centre + shifts, distance)
    scale = peak / y.max()
    y *= scale
    if kind == "fringes":  # Near the object, the phase adds a multiple of the second derivative.
        y -= rng.uniform(0.5, 2) * scipy.ndimage.gaussian_filter1d(y, 0.8, order=2, truncate=8)
    counts = _counts(rng, y, photons, fault)
    counts = counts if beam == "cone" else counts[:, 0]
    scan = shr.imaging.Scan.from_counts(
        counts, photons, 0, angles, source_distance=distance, cone=beam == "cone"
    )
    label = f"{kind}, {beam}, {bins} bins, {views} {order} views over {degrees}°, {photons:.0e}"
    return Drawn(scan, centre, scale * shapes.volume(solid, rows, bins), label)


def _angles(rng, views, span, order):
    share = np.arange(views) / views
    if order == "golden":
        share = np.arange(views) * (5**0.5 - 1) / 2 % 1
    elif order == "shuffled":
        share = rng.permutation(share)
    elif order == "falling":
        share = share[::-1]
    return (span * (share - 0.5)) % (2 * np.pi) if order == "wrapped" else span * share


def _shifts(rng, angles):
    """Random ones, less those that would only move the object or the centre."""
    shifts = rng.uniform(0.3, 1.5) * rng.standard_normal(len(angles))
    basis = np.transpose([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    return shifts - basis @ np.linalg.lstsq(basis, shifts)[0]


def _counts(rng, y, photons, fault):
    views, rows, bins = y.shape
    white = rng.standard_normal((rows, bins))
    if fault == "gains":
        y = y + rng.uniform(0.005, 0.04) * white
    elif fault == "broad":
        broad = scipy.ndimage.gaussian_filter1d(white, 2.5)
        y = y + rng.uniform(0.02, 0.08) * broad / broad.std()
    elif fault == "lone":
        y = y + 0.15 * np.sign(white) * (rng.random((rows, bins)) < 1 / 12)
    elif fault == "levels":
        drift = rng.uniform(-0.12, 0.12) + np.linspace(0, rng.uniform(0, 0.25), views)
        y = y + (drift + rng.uniform(0, 0.02) * rng.standard_normal(views))[:, None, None]
    counts = rng.poisson(photons * np.exp(-y)).astype(float)
    if fault == "lost":
        lost = rng.choice(views, 1 + views // 40, replace=False)
        counts[lost] = rng.poisson(photons * rng.choice([1, 0.01]), (len(lost), rows, bins))
    elif fault == "dead":
        counts[..., rng.choice(bins, 2)] = rng.poisson(
            photons * rng.uniform(0.02, 1), (views, rows, 2)
        )
    elif fault == "zingers":
        counts += photons * rng.uniform(0.5, 3, y.shape) * (rng.random(y.shape) < 0.003)
    return counts


class Trial(NamedTuple):
    ratio: float
    time: float
    repairs: dict
    warnings: list
    centre_error: float

    @property
    def loses_data(self):
        return bool(self.repairs.keys() & {"lost projections", "dead columns"})


def trial(drawn, is_sound):
    """Run the default call, and the plain one."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = shr.reconstruct(drawn.scan, threads=1)
    middle = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        centre = drawn.centre if is_sound else None
        plain = shr.reconstruct(drawn.scan, centre=centre, clean=False, threads=1)
    return Trial(
        drawn.error(result.x) / drawn.error(plain.x),
        (middle - start) / (time.process_time() - middle),
        result.repairs,
        [str(each.message) for each in caught],
        result.centre - drawn.centre,
    )


def _row(name, trials):
    ratios = np.array([each.ratio for each in trials])
    silent = [each.ratio for each in trials if not each.warnings]
    return [
        name,
        len(trials),
        f"{np.median(ratios):.2f}",
        f"{ratios.max():.2f}",
        f"{max(silent, default=0):.2f}",
        int(np.sum(ratios > 1.25)),
        len(trials) - len(silent),
        sum(each.loses_data for each in trials),
        f"{np.median([each.time for each in trials]):.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("which", choices=["sound", "faulty"])
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=200)
    arguments = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    groups = {}
    for seed in range(arguments.first, arguments.first + arguments.count):
        fault = FAULTS[seed % len(FAULTS)] if arguments.which == "faulty" else None
        drawn = draw(seed, fault)
        found = trial(drawn, fault is None)
        groups.setdefault(fault or drawn.label.partition(",")[0], []).append(found)
        if found.ratio > 1.25 or (found.loses_data and not fault):
            print(f"{seed}: {found.ratio:.2f} for {drawn.label}; {found.repairs} {found.warnings}")
    everything = [each for group in groups.values() for each in group]
    header = ["", "scans", "median", "worst", "worst with no warning", "over 1.25", "warn"]
    header += ["lose a view or a column", "time, median"]
    table(header, [_row(*pair) for pair in (*groups.items(), ("all", everything))])
    print("Scans with each repair:", dict(Counter(k for each in everything for k in each.repairs)))
