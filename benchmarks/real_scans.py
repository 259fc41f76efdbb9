"""Real scans beside Algotom's stripe removal with filtered back-projection.

    python -m benchmarks.real_scans [--output real_scans.png] [cube tooth ...]

The files are read from $SHR_DATA; benchmarks/README.md says where they come from. Algotom is given
our centre, and a fan's rays rebinned to parallel ones. Of a cone, the middle slice is shown.
"""

import argparse
import warnings

import algotom.prep.removal
import algotom.rec.reconstruction
import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage

import shr_largescale as shr

from .deblurring import timed
from .scan_files import SCANS, one
from .scan_speed import pair_time
from .timing import machine, table


def peer(scan, centre):
    y = np.array(scan.sinogram, "f4")
    y[~np.isfinite(y)] = np.nanmax(y)
    width = y.shape[1]
    large, small = max(width // 10, 5) | 1, max(width // 25, 3) | 1
    try:
        y = algotom.prep.removal.remove_all_stripe(y, 3.0, large, small)
    except ValueError:  # its search for dead stripes refuses a sinogram that has flat parts
        y = algotom.prep.removal.remove_stripe_based_sorting(y, small)
    if scan.source_distance:
        views, offset = np.indices(y.shape) - np.array([0, centre])[:, None, None]
        turn = np.arcsin(offset / scan.source_distance)
        places = (
            views + turn / np.diff(scan.angles).mean(),
            centre + scan.source_distance * np.tan(turn),
        )
        y = scipy.ndimage.map_coordinates(y, places, order=1, mode="nearest")
    options = {"angles": scan.angles, "apply_log": False, "gpu": False, "ncore": 1}
    return algotom.rec.reconstruction.fbp_reconstruction(y, centre, **options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scans", nargs="*", default=list(SCANS))
    parser.add_argument("--output", default="real_scans.png")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine(), end="\n\n")
    lines = -(-len(arguments.scans) // 2)
    figure, axes = plt.subplots(lines, 4, figsize=(18, 4.6 * lines), layout="constrained")
    rows = []
    for name, pair in zip(arguments.scans, axes.reshape(-1, 2), strict=False):
        scan = SCANS[name]()
        seconds, result = timed(shr.reconstruct, scan, threads=1)
        pairs = seconds / pair_time(scan)
        ours = result.x
        if scan.cone:
            middle = len(ours) // 2
            ours = ours[middle]
            scan = one(scan, middle)
        pictures = {"reconstruct": ours, "Algotom": peer(scan, result.centre)}
        for ax, (method, x) in zip(pair, pictures.items(), strict=True):
            ax.imshow(x, cmap="gray", vmin=-0.05 * (top := np.quantile(x, 0.997)), vmax=top)
            ax.set_title(f"{name}: {method}")
            if name == "cube":
                patch = x[225:275, 250:310]
                print(f"The cube's spread over mean, {method}: {patch.std() / patch.mean():.3f}\n")
        repairs = ", ".join(f"{kind}: {count}" for kind, count in result.repairs.items())
        rows.append([name, result.status, f"{result.centre:.2f}", round(pairs), repairs])
    for ax in axes.flat:
        ax.set_axis_off()
    figure.savefig(arguments.output, dpi=100)
    table(["scan", "status", "centre", "time, in product pairs", "repairs"], rows)
