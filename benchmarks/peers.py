"""`reconstruct` and `deblur` beside other libraries at their defaults.

    python -m benchmarks.peers scans photographs    errors on the study's problems
    python -m benchmarks.peers time --size 384      seconds on one thread, against svmbir

Everyone gets the data, the angles or the point spread function, and the size of the picture: no
weights, noise level or η. It needs svmbir, astra-toolbox and scikit-image.
"""

import argparse
import pickle
import time
import warnings

import numpy as np
import skimage
import threadpoolctl

import shr_largescale as shr

from .study import images
from .timing import geometric_mean, machine, table


def ours(case):
    return shr.reconstruct(case.y, case.angles, size=len(case.truth), threads=1).x


def svmbir(case, centre=None):
    import svmbir

    size, offset = len(case.truth), 0 if centre is None else centre - (case.y.shape[1] - 1) / 2
    options = {"num_rows": size, "num_cols": size, "center_offset": offset, "num_threads": 1}
    return svmbir.recon(case.y[:, None], case.angles, verbose=0, **options)[0].T


def back_projection(case, window):
    import astra

    volume = astra.create_vol_geom(*case.truth.shape)
    beam = astra.create_proj_geom("parallel", 1.0, case.y.shape[1], case.angles)
    projector = astra.create_projector("linear", beam, volume)
    data, picture = astra.data2d.create("-sino", beam, case.y), astra.data2d.create("-vol", volume)
    job = {"ProjectorId": projector, "ProjectionDataId": data, "ReconstructionDataId": picture}
    astra.algorithm.run(astra.algorithm.create({"type": "FBP", "FilterType": window, **job}))
    x = astra.data2d.get(picture)
    for manager in (astra.algorithm, astra.data2d, astra.projector):
        manager.clear()
    return x


def wiener(case):
    """The filter takes the image to be periodic, so it gets the image mirrored all round."""
    rim = 2 * max(case.psf.shape)
    mirrored = np.pad(case.y, rim, "symmetric")
    return skimage.restoration.unsupervised_wiener(mirrored, case.psf, rng=0)[0][rim:-rim, rim:-rim]


SCAN_PEERS = {
    "svmbir": svmbir,
    "svmbir, told the true centre": lambda case: svmbir(case, case.centre),
    "filtered back-projection, ramp": lambda case: back_projection(case, "ram-lak"),
    "filtered back-projection, Hann": lambda case: back_projection(case, "hann"),
}
PHOTOGRAPH_PEERS = {"unsupervised_wiener": wiener, "the blurred image": lambda case: case.y}


def peer_errors(name, method, cases, half):
    """The peers do not change with this library, so their errors are kept beside the cases."""
    file = images.CACHE / f"{half} {name}.pickle"
    if not file.exists():
        file.write_bytes(pickle.dumps([case.error(method(case)) for case in cases]))
    return np.array(pickle.loads(file.read_bytes()))


def quality(cases, half, name, method, peers, verbose):
    theirs = {peer: peer_errors(peer, run, cases, half) for peer, run in peers.items()}
    mine = np.array([case.error(method(case)) for case in cases])
    if verbose:
        errors = np.round([mine, *theirs.values()], 3).T
        table(["", name, *peers], [[c.name, *row] for c, row in zip(cases, errors, strict=True)])
    rows = [[name, f"{geometric_mean(mine):.3f}", "", ""]]
    for peer, errors in theirs.items():
        means = geometric_mean(errors), geometric_mean(mine / errors)
        better = f"{np.sum(mine < errors)} of {len(cases)}"
        rows.append([peer, f"{means[0]:.3f}", f"{means[1]:.2f}", better])
    table(["method", "error", "ours over theirs", "ours is better on"], rows)


def large_scan(kind, size):
    """3/4 as many views as pixels across, 10,000 photons a ray, and the axis in the middle."""
    rng = np.random.default_rng(size)
    angles = np.linspace(0, np.pi, 3 * size // 4, endpoint=False)
    fine = images.specimen("report", kind, 2 * size, rng)
    clean = images.project(fine, angles, size, (size - 1) / 2)
    scale = 2.5 / clean.max()
    y = -np.log(np.maximum(rng.poisson(1e4 * np.exp(-scale * clean)), 1) / 1e4)
    return images.ScanCase(kind, scale * images.coarse(fine), y, None, 0, angles, (size - 1) / 2)


def timed(method, case):
    start = time.process_time()
    error = case.error(method(case))
    return time.process_time() - start, error


def speed(size, kinds):
    import svmbir as library

    rows = []
    for case in (large_scan(kind, size) for kind in kinds):
        # This builds svmbir's matrix and leaves it on disk, at each of its resolutions.
        library.recon(case.y[:, None], case.angles, max_iterations=1, num_threads=1, verbose=0)
        (mine, my_error), (theirs, their_error) = timed(ours, case), timed(svmbir, case)
        seconds = f"{mine:.1f}", f"{theirs:.1f}", f"{mine / theirs:.2f}"
        rows.append([f"{case.name}, {size}²", *seconds, f"{my_error:.3f}", f"{their_error:.3f}"])
    table(["scan", "reconstruct, s", "svmbir, s", "ratio", "our error", "its error"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=["scans", "photographs", "time"])
    parser.add_argument("--half", choices=images.HALVES, default="report")
    parser.add_argument("--size", type=int, default=384)
    parser.add_argument("--objects", nargs="+", default=["flat", "textured"])
    parser.add_argument("--verbose", action="store_true", help="list every problem")
    options = parser.parse_args()
    half, verbose = options.half, options.verbose
    warnings.simplefilter("ignore", shr.SHRWarning)
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    if "scans" in options.parts:
        quality(images.scans(half), half, "reconstruct", ours, SCAN_PEERS, verbose)
    if "photographs" in options.parts:

        def deblur(case):
            return shr.deblur(case.y, case.psf).x

        quality(images.photographs(half), half, "deblur", deblur, PHOTOGRAPH_PEERS, verbose)
    if "time" in options.parts:
        speed(options.size, options.objects)
