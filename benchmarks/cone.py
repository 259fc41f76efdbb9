"""The cone beam beside RTK and mbirjax, which the extra `benchmarks` installs.

python -m benchmarks.cone products --size 256     a product and its adjoint, with 360 views
python -m benchmarks.cone quality --size 64       errors over those of RTK's FDK
python -m benchmarks.cone mbirjax --size 256      error and time; pin it to one core
python -m benchmarks.cone time --size 256         `reconstruct`, in product pairs
"""

import argparse
import time
import warnings

import numpy as np
import scipy.ndimage
import threadpoolctl

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to
from shr_largescale.imaging import ConeBeam, Scan
from tests.imaging import ellipsoids
from tests.imaging.ellipses import error, half_turn, noisy

from .deblurring import timed
from .scan_speed import pair_time, warm_up
from .timing import machine, table


class RTK:
    """Its axis is y, and its detector is put twice as far from the source as that axis."""

    def __init__(self, size, angles, distance):
        import itk
        from itk import RTK as rtk

        itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
        self._itk, self._rtk, self._type = itk, rtk, itk.Image[itk.F, 3]
        self._shapes = (size,) * 3, (len(angles), size, size)
        self._geometry = rtk.ThreeDCircularProjectionGeometry.New()
        for angle in np.degrees(angles):
            self._geometry.AddProjection(float(distance), 2.0 * distance, float(angle))

    def _image(self, array, spacing):
        image = self._itk.image_from_array(np.ascontiguousarray(array, "f4"))
        image.SetSpacing([spacing] * 3)
        image.SetOrigin([-(n - 1) / 2 * spacing for n in array.shape[::-1]])
        return image

    def _run(self, method, blank, source):
        method.SetInput(0, blank)
        method.SetInput(1, source)
        method.SetGeometry(self._geometry)
        method.Update()
        return self._itk.array_from_image(method.GetOutput())

    def forward(self, x):
        method = self._rtk.JosephForwardProjectionImageFilter[self._type, self._type].New()
        return self._run(
            method, self._image(np.zeros(self._shapes[1]), 2.0), self._image(x.swapaxes(0, 1), 1.0)
        )

    def back(self, y, window=None):
        """The adjoint, or FDK with a Hann ``window`` up to that frequency, which is 0 for none."""
        if window is None:
            method = self._rtk.JosephBackProjectionImageFilter[self._type, self._type].New()
        else:
            method = self._rtk.FDKConeBeamReconstructionFilter[self._type].New()
            method.GetRampFilter().SetHannCutFrequency(window)
        return self._run(
            method, self._image(np.zeros(self._shapes[0]), 1.0), self._image(y, 2.0)
        ).swapaxes(0, 1)


def distance_for(size, half_angle):
    return size / 2 / np.tan(np.radians(half_angle))


def scan(kind, size, views, half_angle, photons, seed=1):
    """Return the scan and the truth. The textured object is projected by RTK from a finer grid."""
    angles, distance = half_turn(views, 360), distance_for(size, half_angle)
    specimen = ellipsoids.specimen(0.44 * size, size * (3 if kind == "tall" else 0.36), seed)
    if kind == "textured":
        field = np.random.default_rng(seed).standard_normal((2 * size,) * 3, "f4")
        coarse, fine = (scipy.ndimage.gaussian_filter(field, width) for width in (size / 16, 3))
        finer = ellipsoids.volume(2 * specimen[:1] * [0.5, *[1] * 6, 0.5], (2 * size,) * 3, 1)
        finer *= 1 + 0.5 * (coarse > 0) + 0.1 * fine / fine.std()
        y = RTK(2 * size, angles, 2 * distance).forward(finer) / 2
        y = y.reshape(views, size, 2, size, 2).mean(axis=(2, 4))
        truth = finer.reshape(size, 2, size, 2, size, 2).mean(axis=(1, 3, 5))
    else:
        y = ellipsoids.project(
            specimen, angles, (size, size), distance, rays=2 if size < 200 else 1
        )
        truth = ellipsoids.volume(specimen, (size,) * 3)
    return Scan(noisy(y, photons).astype("f4"), angles, distance, cone=True), truth


def pair(size, angles, distance, x):
    A = ConeBeam((size,) * 3, angles, (size, size), distance, dtype="f4")
    small = ConeBeam((2, 2, 2), [0], (2, 2), 9, dtype="f4")
    small.H @ (small @ np.ones(small.dims, "f4"))  # which compiles the loops
    start = time.perf_counter()
    A.H @ (y := A @ x)
    return time.perf_counter() - start, y


def products(size):
    angles, distance = half_turn(360, 360), distance_for(size, 12)
    x = ellipsoids.volume(ellipsoids.specimen(0.44 * size, 0.36 * size), (size,) * 3)
    with limited_to(2):
        both = pair(size, angles, distance, x)[0]
    with limited_to(1):
        ours, y = pair(size, angles, distance, x)
    peer = RTK(size, angles, distance)
    RTK(4, angles[:2], distance).back(RTK(4, angles[:2], distance).forward(x[:4, :4, :4]))
    forward, theirs = timed(peer.forward, x)
    total = forward + timed(peer.back, theirs)[0]
    row = [
        f"{ours:.1f}",
        f"{total:.1f}",
        f"{total / ours:.1f}",
        f"{ours / both:.2f}",
        f"{error(y, theirs):.2%}",
    ]
    table(
        ["ours, s", "RTK, s", "its time over ours", "gain from a second thread", "difference"],
        [row],
    )


def quality(size):
    rows = []
    for case in [
        ("ellipsoids", 60, 12, 1e4),
        ("ellipsoids", 360, 6, 2e3),
        ("tall", 120, 12, 1e4),
        ("textured", 90, 12, 1e4),
    ]:
        data, truth = scan(case[0], size, *case[1:])
        result, peer = shr.reconstruct(data), RTK(size, data.angles, data.source_distance)
        # FDK has nothing to say of the slices that only some views see.
        seen = slice(size // 8, -size // 8)
        ours, *theirs = (
            error(x[seen], truth[seen])
            for x in (result.x, *(peer.back(data.sinogram, w) for w in (0, 1)))
        )
        rows.append(
            [
                "{}, {} views, {}°, {:g} photons".format(*case),
                result.iterations,
                f"{ours:.3f}",
                *(f"{ours / e:.2f}" for e in theirs),
            ]
        )
    table(["scan", "steps", "error", "over FDK's", "with a Hann window"], rows)


def mbirjax(size):
    import mbirjax as library

    data, truth = scan("ellipsoids", size, 120, 12, 1e4)
    pair(2, [0], 9, np.ones((2, 2, 2), "f4"))
    ours, result = timed(shr.reconstruct, data, threads=1)
    distance = data.source_distance
    model = library.ConeBeamModel(
        data.sinogram.shape, data.angles, source_detector_dist=distance, source_iso_dist=distance
    )
    model.set_params(verbose=0, recon_shape=(size,) * 3)
    theirs, x = timed(lambda: np.asarray(model.recon(data.sinogram)[0]))
    # Its axes differ from ours, so it gets the best of all their orders and directions.
    x = np.moveaxis(x, 2, 0)
    best = min(
        error(np.rot90(each, k, (1, 2))[::sign], truth)
        for each in (x, x[:, ::-1])
        for k in range(4)
        for sign in (1, -1)
    )
    rows = [
        ["reconstruct", f"{error(result.x, truth):.3f}", f"{ours:.1f}"],
        ["mbirjax", f"{best:.3f}", f"{theirs:.1f}"],
    ]
    table([f"{size}³, 120 views", "error", "CPU seconds"], rows)


def time_(size):
    data, truth = scan("ellipsoids", size, 360, 12, 1e4)
    warm_up()
    seconds, result = timed(shr.reconstruct, data, threads=1)
    product = pair_time(data)
    row = [
        result.status,
        result.iterations,
        f"{seconds / product:.0f}",
        f"{error(result.x, truth):.3f}",
    ]
    table(["status", "steps", "time, in product pairs", "error"], [row])


if __name__ == "__main__":
    parts = {part.__name__.strip("_"): part for part in (products, quality, mbirjax, time_)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--size", type=int, default=64)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    for part in arguments.parts:
        parts[part](arguments.size)
