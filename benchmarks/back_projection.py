"""`back_project` beside ASTRA's FBP and RTK's FDK, which the extra `benchmarks` installs.

python -m benchmarks.back_projection astra --size 512     one slice of a parallel beam
python -m benchmarks.back_projection rtk --size 128       a cone

Each is told the centre, and runs on one thread. The errors are within the field of view.
"""

import argparse

import numpy as np
import threadpoolctl

from shr_largescale.arrays.threads import limited_to
from shr_largescale.imaging import back_project
from tests.imaging.ellipses import error, half_turn, picture, project, specimen

from .cone import RTK, scan
from .deblurring import timed
from .timing import machine, table


def compare(title, truth, ours, theirs):
    """``ours`` and ``theirs`` each have the seconds and the picture."""
    place = np.arange(truth.shape[-1]) - (truth.shape[-1] - 1) / 2
    seen = np.hypot(place, place[:, None]) < place[-1] - 1
    x, peer, truth = (each[..., seen] for each in (ours[1], theirs[1], truth))
    row = [f"{each:.4f}" for each in (error(x, truth), error(peer, truth), error(x, peer))]
    row += [f"{ours[0]:.2f}", f"{theirs[0]:.2f}"]
    header = ["peer", "our error", "its error", "difference", "our seconds", "its seconds"]
    table(header, [[title, *row]])


def astra(size):
    import astra as library

    views = 3 * size // 4
    angles, ellipses = half_turn(views), specimen(0.45 * size)
    y = project(ellipses, angles, size).astype("f4")
    back_project(y[::8, ::8], angles[::8], centre=size / 16)  # which imports what it needs
    ours = timed(back_project, y, angles, centre=(size - 1) / 2)
    geometry = library.create_proj_geom("parallel", 1.0, size, angles)
    projector = library.create_projector("linear", geometry, library.create_vol_geom(size, size))
    theirs = timed(lambda: library.create_reconstruction("FBP", projector, y)[1])
    compare(f"ASTRA, {size}², {views} views", picture(ellipses, size), ours, theirs)


def rtk(size):
    small = scan("ellipsoids", 8, 8, 12, 1e6)[0]
    back_project(small, centre=3.5, size=8)  # which compiles the loops
    RTK(8, small.angles, small.source_distance).back(small.sinogram, 0)
    data, truth = scan("ellipsoids", size, 360, 12, 1e6)
    ours = timed(back_project, data, centre=(size - 1) / 2)
    theirs = timed(RTK(size, data.angles, data.source_distance).back, data.sinogram, 0)
    compare(f"RTK, {size}³, 360 views", truth, ours, theirs)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (astra, rtk)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--size", type=int, default=128)
    arguments = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    with limited_to(1):
        for part in arguments.parts:
            parts[part](arguments.size)
