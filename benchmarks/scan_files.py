"""The real scans, from the folder $SHR_DATA. benchmarks/README.md says where they come from."""

import h5py
import numpy as np
import scipy.io
import tifffile

from shr_largescale.imaging import Scan, read_scan

from .camera import DATA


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


def rock():
    with h5py.File(DATA / "rock_cone.nxs") as file:
        group = file["entry1/tomo_entry/data"]
        return Scan(
            group["data"][()].swapaxes(0, 1), group["rotation_angle"][()], 4307.69, cone=True
        )


def head():
    with np.load(DATA / "head_cone.npz") as file:
        counts, angles, distance = file["counts"], file["angles"], float(file["source_distance"])
    return Scan.from_counts(counts, 65535, 0, angles, source_distance=distance, cone=True)


def rods():
    with np.load(DATA / "neutron_rods.npz") as file:
        counts, angles = file["counts"], file["angles"]
    return Scan.from_counts(counts, counts[:, :30].mean(), 0, angles)


SCANS = {
    "cube": lambda: Scan(
        binned(tifffile.imread(DATA / "cube_rings.tif"), 2), np.linspace(0, np.pi, 343)
    ),
    "tooth": lambda: one(read_scan(DATA / "tooth.h5"), 0),
    "neutron": neutron,
    "dendrite": dendrite,
    "wire": lambda: one(read_scan(DATA / "wire.mrc", angles=np.linspace(0, np.pi, 91)), 68),
    "pet": pet,
    "rods": rods,
    "rock": rock,
    "head": head,
    "k11": lambda: one(read_scan(DATA / "k11-18014.nxs"), 11),
    "chip": lambda: one(read_scan(DATA / "chip.txrm"), 125, 2),
    "tb, 90°": lambda: one(read_scan(DATA / "htc2022_tb_90deg.mat"), None, 4),
    "ta, 30°": lambda: one(read_scan(DATA / "htc2022_ta_v73.mat"), None, 4),
    "disc, 30°": lambda: one(read_scan(DATA / "htc2022_disc_v73.mat"), None, 4),
}
