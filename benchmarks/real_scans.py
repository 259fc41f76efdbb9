"""Real scans beside Algotom's stripe removal with filtered back-projection.

    python -m benchmarks.real_scans [--output real_scans.png] [cube tooth ...]

The files are read from $SHR_DATA; benchmarks/README.md says where they come from. Algotom is given
our centre, and a fan's rays rebinned to parallel ones.
"""

import argparse
import warnings

import algotom.prep.removal
import algotom.rec.reconstruction
import matplotlib.pyplot as plt
import numpy as np
import scipy.io
import scipy.ndimage
import tifffile

import shr_largescale as shr
from shr_largescale.imaging import Scan, read_scan

from .camera import DATA
from .deblurring import timed
from .timing import machine, table


def binned(y, factor):
    return y[:, : y.shape[1] // factor * factor].reshape(len(y), -1, factor).mean(axis=2)


def one(scan, row, factor=1):
    """Return one slice of a scan."""
    y = binned(scan.sinogram[:, row] if row is not None else scan.sinogram, factor)
    return Scan(y, scan.angles, scan.source_distance and scan.source_distance / factor)


def neutron():
    counts = tifffile.imread(DATA / "neutron_360.tif")
    return Scan.from_counts(counts, counts[:, :30].mean(), 0, np.linspace(0, 2 * np.pi, 459))


def dendrite():
    content = scipy.io.loadmat(DATA / "dendrite.mat")
    return Scan(binned(content["sinoRD"].T, 3), content["anglesRad"].ravel())


def pet():
    counts, blank = (
        next(v for v in scipy.io.loadmat(DATA / f"pet_{name}.mat").values() if np.ndim(v) == 2).T
        for name in ("trans", "blank")
    )
    blank = blank * counts[:, np.r_[:8, -8:0]].sum() / blank[:, np.r_[:8, -8:0]].sum()
    return Scan.from_counts(counts / blank, 1, 0, np.arange(192) * np.pi / 192)


SCANS = {
    "cube": lambda: Scan(
        binned(tifffile.imread(DATA / "cube_rings.tif"), 2), np.linspace(0, np.pi, 343)
    ),
    "tooth": lambda: one(read_scan(DATA / "tooth.h5"), 0),
    "neutron": neutron,
    "dendrite": dendrite,
    "wire": lambda: one(read_scan(DATA / "wire.mrc", angles=np.linspace(0, np.pi, 91)), 68),
    "pet": pet,
    "k11": lambda: one(read_scan(DATA / "k11-18014.nxs"), 11),
    "chip": lambda: one(read_scan(DATA / "chip.txrm"), 125, 2),
    "tb, 90°": lambda: one(read_scan(DATA / "htc2022_tb_90deg.mat"), None, 4),
    "ta, 30°": lambda: one(read_scan(DATA / "htc2022_ta_v73.mat"), None, 4),
    "disc, 30°": lambda: one(read_scan(DATA / "htc2022_disc_v73.mat"), None, 4),
}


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
        bins = scan.sinogram.shape[1]
        A = shr.imaging.ParallelBeam(bins, scan.angles, bins, dtype="f4")
        product = min(timed(lambda A=A, x=result.x: A.H @ (A @ x))[0] for _ in range(5))
        pictures = {"reconstruct": result.x, "Algotom": peer(scan, result.centre)}
        for ax, (method, x) in zip(pair, pictures.items(), strict=True):
            ax.imshow(x, cmap="gray", vmin=-0.05 * (top := np.quantile(x, 0.997)), vmax=top)
            ax.set_title(f"{name}: {method}")
            if name == "cube":
                patch = x[225:275, 250:310]
                print(f"The cube's spread over mean, {method}: {patch.std() / patch.mean():.3f}\n")
        repairs = ", ".join(f"{kind}: {count}" for kind, count in result.repairs.items())
        rows.append(
            [name, result.status, f"{result.centre:.2f}", round(seconds / product), repairs]
        )
    for ax in axes.flat:
        ax.set_axis_off()
    figure.savefig(arguments.output, dpi=100)
    table(["scan", "status", "centre", "time, in product pairs", "repairs"], rows)
