"""The command on a scan of real size: python -m benchmarks.real_size [command peers].

The scan has 1,500 views of 32 rows and 2,048 bins, with 10,000 photons a ray and gains that are off
by 1%. `command` needs two idle cores. `peers` reconstructs one row on one thread.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import h5py
import numpy as np
import threadpoolctl

import shr_largescale as shr
from tests.imaging.ellipses import error, half_turn, picture, project, specimen

from .deblurring import timed
from .timing import machine, table

PHOTONS, GAINS = 10_000, 0.01


class Setup:
    def __init__(self, bins):
        self.bins = bins
        self.angles = half_turn(round(1500 * bins / 2048))
        self.ellipses = specimen(0.42 * bins)
        self.centre = (bins - 1) / 2 + 4.3
        self._expected = PHOTONS * np.exp(-project(self.ellipses, self.angles, bins, self.centre))

    def counts(self, row):
        rng = np.random.default_rng(row)
        return rng.poisson(self._expected * rng.normal(1, GAINS, self.bins)).astype("u2")

    def write(self, path, rows):
        """Write a Data Exchange file."""
        with h5py.File(path, "w") as file:
            file["exchange/data"] = np.stack([self.counts(row) for row in range(rows)], axis=1)
            file["exchange/data_white"] = np.full((2, rows, self.bins), PHOTONS, "u2")
            file["exchange/data_dark"] = np.zeros((2, rows, self.bins), "u2")
            file["exchange/theta"] = np.degrees(self.angles)


def peak_memory(pid):
    """Return the most GB that a process and each of its children have held so far, on Linux."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        peaks = {pid: int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9}
        for task in Path(f"/proc/{pid}/task").iterdir():
            for child in (task / "children").read_text().split():
                peaks |= peak_memory(int(child))
    except (OSError, IndexError):  # It has ended.
        return {}
    return peaks


def run_command(source, target, workers):
    """Return the seconds, and the peak memory of the largest worker and of the command itself."""
    arguments = ["reconstruct", source, target, "--workers", str(workers)]
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "shr_largescale", *arguments])
    peaks = {}
    while process.poll() is None:
        peaks |= peak_memory(process.pid)
        time.sleep(0.2)
    if process.returncode:
        raise RuntimeError("The command failed.")
    own = peaks.pop(process.pid)
    return time.perf_counter() - start, max(peaks.values(), default=0), own


def command(setup, rows):
    with tempfile.TemporaryDirectory() as name:
        source = Path(name, "scan.h5")
        setup.write(source, rows)
        runs = {n: run_command(source, Path(name, f"{n}.h5"), n) for n in (1, 2)}
    lines = []
    for workers, (seconds, *peaks) in runs.items():
        times = f"{seconds:.0f}", f"{seconds / rows:.1f}", f"{runs[1][0] / seconds:.2f}"
        lines.append([workers, *times, *(f"{peak:.2f}" for peak in peaks)])
    header = ["workers", "seconds", "for each slice", "speed-up", "peak of a worker, GB"]
    table([*header, "of the command itself"], lines)


def peers(setup, rows):
    import astra

    from .real_scans import peer as algotom

    scan = shr.imaging.Scan.from_counts(setup.counts(0), PHOTONS, 0, setup.angles)
    y = np.asarray(scan.sinogram[:, :], "f4")

    def by_astra():
        beam = astra.create_proj_geom("parallel", 1.0, setup.bins, setup.angles)
        volume = astra.create_vol_geom(setup.bins, setup.bins)
        # Its parallel beam has the axis in the middle.
        places = np.arange(setup.bins) + setup.centre - (setup.bins - 1) / 2
        centred = np.array([np.interp(places, np.arange(setup.bins), view) for view in y])
        projector = astra.create_projector("linear", beam, volume)
        return astra.create_reconstruction("FBP", projector, centred)[1]

    methods = {
        "`reconstruct`": lambda: shr.reconstruct(scan, threads=1).x,
        "ASTRA's back-projection, told the centre": by_astra,
        "Algotom's, with stripe removal, told the centre": lambda: algotom(scan, setup.centre),
    }
    truth = picture(setup.ellipses, setup.bins)
    place = np.arange(setup.bins) - (setup.bins - 1) / 2
    seen = np.hypot(place, place[:, None]) < 0.48 * setup.bins
    lines = []
    for name, method in methods.items():
        seconds, x = timed(method)
        lines.append([name, f"{seconds:.1f}", f"{error(x[seen], truth[seen]):.3f}"])
    table(["method", "seconds", "error"], lines)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (command, peers)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--bins", type=int, default=2048)
    parser.add_argument("--rows", type=int, default=32)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", shr.SHRWarning)
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    scanner = Setup(arguments.bins)
    for part in arguments.parts:
        parts[part](scanner, arguments.rows)
