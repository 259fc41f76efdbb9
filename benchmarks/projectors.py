"""Speed, growth, memory and accuracy of the projectors, and the blur's speed.

Run as ``python -m benchmarks.projectors [astra] [growth] [blur]``. Everything is in float32, on one
thread, and a time is the processor time of one product and one with the adjoint.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pylops

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to

from .timing import machine, spread, table

# Value, middle, half-axes and tilt, with lengths in image widths and points as complex numbers.
ELLIPSES = [
    (1.0, 0.01j, 0.44, 0.36, 0.4),
    (-0.5, 0.12 + 0.08j, 0.08, 0.18, 2.0),
    (0.7, -0.2 - 0.1j, 0.05, 0.02, 1.0),
]


def beam(fan, size, views):
    """A parallel beam over half a turn, or a fan from three image widths over a whole one."""
    angles = np.linspace(0, (1 + fan) * np.pi, views, endpoint=False)
    if fan:
        return shr.imaging.FanBeam(size, angles, size, 3 * size, dtype=np.float32)
    return shr.imaging.ParallelBeam(size, angles, size, dtype=np.float32)


def ellipses(A):
    """The mean of the ellipses over each pixel, and their exact line integrals."""
    u, across = np.arange(A.bins) - A.centre, np.exp(1j * A.angles)[:, None]
    normal = across * np.exp(-1j * np.arctan(u / getattr(A, "source_distance", np.inf)))
    t = (u * across / normal).real / A.size
    at = (np.arange(4 * A.size) + 0.5) / (4 * A.size) - 0.5
    image, sinogram = 0, 0
    for value, middle, a, b, tilt in ELLIPSES:
        p, n = (at - 1j * at[:, None] - middle) / np.exp(1j * tilt), normal / np.exp(1j * tilt)
        image += value * (np.hypot(p.real / a, p.imag / b) < 1)
        shadow, offset = (a * n.real) ** 2 + (b * n.imag) ** 2, t - (middle / normal).real
        sinogram += value * 2 * a * b * np.sqrt(np.maximum(shadow - offset**2, 0)) / shadow
    return image.reshape(A.size, 4, A.size, 4).mean(axis=(1, 3)), A.size * sinogram


def from_astra(A, kind):
    import astra

    if isinstance(A, shr.imaging.FanBeam):
        geometry = astra.create_proj_geom("fanflat", 1, A.bins, A.angles, A.source_distance, 0)
    else:
        geometry = astra.create_proj_geom("parallel", 1, A.bins, A.angles)
    return astra.OpTomo(astra.create_projector(kind, geometry, astra.create_vol_geom(A.dims)))


def seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def both_products(A, x):
    return A.rmatvec(A.matvec(x))


def in_turn(operators, x, rounds):
    """The times of each operator, taken in turn so that a busy moment hits them all."""
    return np.array(
        [[seconds(partial(both_products, A, x)) for A in operators] for _ in range(rounds + 1)]
    )[1:].T


def beside_astra(rounds):
    rows = []
    for fan, kinds in enumerate((["linear", "line"], ["line_fanflat"])):
        A = beam(fan, 512, 360)
        image, exact = ellipses(A)
        x = image.astype(np.float32).ravel()
        operators = {type(A).__name__: A} | {f"ASTRA {kind}": from_astra(A, kind) for kind in kinds}
        times = in_turn(operators.values(), x, rounds)
        for (name, operator), own in zip(operators.items(), times, strict=True):
            error = np.linalg.norm(operator.matvec(x) - exact.ravel()) / np.linalg.norm(exact)
            ratio = "" if operator is A else spread(own / times[0], 0)
            rows.append([name, f"{np.median(own):.3f}", ratio, f"{error:.2%}"])
    table(["512², 360 angles", "seconds", "times ours", "error"], rows)


def measure(fan, size, views, rounds):
    """Set-up time, product time and the peak memory in GB, for a process of its own."""
    with limited_to(1):
        beam(fan, 8, 4)  # loads FINUFFT
        start = time.process_time()
        A = beam(fan, size, views)
        setup = time.process_time() - start
        times = in_turn([A], np.random.default_rng(0).random(size**2, np.float32), rounds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return setup, times.min(), peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def growth(rounds):
    rows, context = [], multiprocessing.get_context("forkserver")
    for fan, name in enumerate(["ParallelBeam", "FanBeam"]):
        for size in (128, 256, 512, 1024, 2048):
            views = round(size * 1500 / 2048)
            with ProcessPoolExecutor(1, context) as pool:
                setup, best, peak = pool.submit(measure, fan, size, views, rounds).result()
            unit = best / (size**2 * np.log2(size))
            figures = f"{1e3 * setup:.0f}", f"{1e3 * best:.1f}", f"{1e9 * unit:.1f}", f"{peak:.2f}"
            rows.append([name, size, views, *figures])
    table(["", "n", "angles", "set-up, ms", "products, ms", "ns / n² log₂ n", "peak, GB"], rows)


def blur(rounds):
    rows, rng = [], np.random.default_rng(0)
    for size, width in ((256, 17), (1024, 31), (2048, 31)):
        shape, psf = (size, size), rng.random((width, width), np.float32)
        operators = (
            shr.imaging.Blur(shape, psf, boundary="zero", dtype=np.float32),
            pylops.signalprocessing.Convolve2D(shape, psf, (width // 2,) * 2, dtype=np.float32),
        )
        ours, theirs = in_turn(operators, rng.random(size**2, np.float32), rounds)
        rows.append([f"{size}²", f"{width}²", f"{1e3 * ours.min():.1f}", spread(theirs / ours, 1)])
    table(["frame", "psf", "Blur, ms", "PyLops' Convolve2D, times ours"], rows)


if __name__ == "__main__":
    parts = {"astra": beside_astra, "growth": growth, "blur": blur}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    print(machine(), end="\n\n")
    with limited_to(1):
        for part in options.parts or parts:
            parts[part](options.rounds)
