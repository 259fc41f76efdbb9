"""`deblur` on the noise, the sizes and the point spread functions of real instruments.

    python -m benchmarks.deblurring speed photons stars grain tiles psnr

Richardson–Lucy is scikit-image's. Times are CPU seconds on one thread, with the choice of α.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings

import numpy as np
import scipy.signal
import skimage
import threadpoolctl

import shr_largescale as shr
from shr_largescale.rules import Fixed

from . import camera
from .camera import error, kernel, photograph
from .study.images import PHOTOGRAPHS, scene
from .timing import geometric_mean, machine, settle_heap, table

KINDS = ("gaussian", "disc", "motion")
COUNTS = {"likelihood": "poisson", "bounds": (0, None)}


def timed(function, *arguments, **options):
    start = time.process_time()
    output = function(*arguments, **options)
    return time.process_time() - start, output


def mosaic(half, size):
    """A scene that is full of detail, from the photographs."""
    count, titles = -(-size // 512), PHOTOGRAPHS[half]
    scenes = [scene(title, 512) for title in titles]
    rows = [[np.rot90(scenes[(3 * i + j) % 8], i) for j in range(count)] for i in range(count)]
    return np.block(rows)[:size, :size]


def speed_cases(half, rng):
    for title in PHOTOGRAPHS[half][:4]:
        psf = camera.shake(27, rng)
        yield f"{title}, 256², shake", *photograph(title, 256, psf, 0.003, rng), psf, {}
    for kind in KINDS[:2]:
        psf = kernel(kind, 2)
        truth, clean = camera.blurred(mosaic(half, 2047 + len(psf)), psf)
        yield f"2048², {kind}", truth, rng.normal(clean, 0.005), psf, {}
    if (camera.DATA / "dapi_001.tif").exists():
        import tifffile

        truth, y, psf = (
            tifffile.imread(camera.DATA / f"bars-25pct_{name}.tif").astype(float)
            for name in ("actual", "data", "kernel")
        )
        yield (
            "bars, 32 × 64 × 64",
            truth * y.sum() / truth.sum(),
            y,
            shr.imaging.prepare_psf(psf),
            COUNTS,
        )
        y = tifffile.imread(camera.DATA / "dapi_001.tif").astype(float)
        psf = shr.imaging.prepare_psf(np.load(camera.DATA / "dapi_psf.npy"))
        yield "a nucleus, 40 × 201 × 101", None, y, psf, COUNTS


def speed(half, rng):
    rows = []
    for name, truth, y, psf, options in speed_cases(half, rng):
        ours, result = timed(shr.deblur, y, psf, **options)
        theirs, x = timed(skimage.restoration.richardson_lucy, y, psf, 30, clip=False)
        errors = ["" if truth is None else f"{error(each, truth):.3f}" for each in (result.x, x)]
        rows.append([name, result.iterations, f"{ours:.2f}", f"{ours / theirs:.2f}", *errors])
    table(["image", "steps", "seconds", "over Richardson–Lucy", "our error", "its error"], rows)


def best_richardson_lucy(y, psf, truth):
    """The least error over its steps. It is given the image mirrored all round."""
    rim = len(psf)
    y = np.pad(y, rim, "symmetric")
    x, errors = np.full(y.shape, y.mean()), []
    while len(errors) < 200 and (len(errors) < 5 or errors[-1] < errors[-3]):
        fitted = scipy.signal.fftconvolve(x, psf, "same").clip(1e-9)
        x = x * scipy.signal.fftconvolve(y / fitted, psf[::-1, ::-1], "same")
        errors.append(error(x[rim:-rim, rim:-rim], truth))
    return min(errors)


def photons(half, rng):
    rows = []
    for level in (2, 5, 30, 1000):
        found = []
        for index, title in enumerate(PHOTOGRAPHS[half][:6]):
            psf = kernel(KINDS[index % 3], 1.5, 0.6)
            truth, clean = photograph(title, 128, psf, 0, rng)
            truth, counts = level * truth / clean.mean(), rng.poisson(level * clean / clean.mean())
            x = shr.deblur(counts, psf, likelihood="poisson").x
            raw = rng.normal(100 + 2.5 * counts, 2.5)  # with a gain, an offset and read noise
            read = (shr.deblur(raw, psf, likelihood="poisson").x - 100) / 2.5
            peers = (
                error(shr.deblur(counts, psf).x, truth),
                best_richardson_lucy(counts, psf, truth),
            )
            lost = max(abs(each.sum() / truth.sum() - 1) for each in (x, read))
            squares = error((shr.deblur(raw, psf).x - 100) / 2.5, truth)
            found.append([*np.divide(error(x, truth), peers), error(read, truth) / squares, lost])
        *ratios, lost = np.transpose(found)
        cells = [f"{geometric_mean(each):.2f} ({each.max():.2f})" for each in ratios]
        rows.append([level, *cells, f"{lost.max():.1%}"])
    peers = ["least squares", "Richardson–Lucy at its best", "least squares, from a camera"]
    table(["photons", *(f"over {peer}" for peer in peers), "light lost"], rows)


def stars(half, rng):
    rows = []
    for kind in KINDS[:2]:
        psf = kernel(kind, 2)
        truth, y, sky = camera.stars(128, psf, rng)
        for name, options in (
            ("default", {}),
            ("recipe", COUNTS | {"bounds": (np.median(y), None), "rtol": 0.003}),
        ):
            result = shr.deblur(y, psf, **options)
            x = result.x
            noise = f"{x[sky].std() / y[sky].std():.2f}"
            rows.append(
                [kind, name, result.iterations, f"{x.min():.0f}", noise, f"{error(x, truth):.2f}"]
            )
    table(["blur", "call", "steps", "lowest value", "sky's noise, over the input's", "error"], rows)


def grain(half, rng):
    rows = []
    for width in (0, 0.6, 1.0):
        ratios = []
        for index, title in enumerate(PHOTOGRAPHS[half]):
            psf = kernel(KINDS[index % 3], 1.5, 0.6)
            truth, y = photograph(title, 128, psf, (0.01, 0.03)[index % 2], rng, width)
            result = shr.deblur(y, psf)
            alphas = result.alpha * 2.0 ** np.array([-2, -1, 1, 2, 3])
            errors = [error(shr.deblur(y, psf, rule=Fixed(alpha)).x, truth) for alpha in alphas]
            ratios.append(max(error(result.x, truth) / min(errors), 1))
        rows.append([width, f"{geometric_mean(ratios):.2f}", f"{max(ratios):.2f}"])
    table(["noise smoothed over", "error over the best α's", "worst"], rows)


def tiles(half, rng):
    psf, rows = kernel("disc", 2), []
    for size in (512, 1620):
        clean = camera.blurred(mosaic(half, size + len(psf) - 1), psf)[1]
        with tempfile.TemporaryDirectory() as folder:
            y, out = (np.memmap(f"{folder}/{name}", "f4", "w+", shape=clean.shape) for name in "yx")
            y[:] = rng.normal(clean, 0.005)
            tracemalloc.start()
            shr.deblur(y, psf, out=out, max_memory=2e7)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows.append(
                [f"{size}²", f"{peak / 1e6:.1f}", f"{error(out, shr.deblur(y, psf).x):.2%}"]
            )
    table(["image", "peak MB, under a limit of 20", "distance from the whole solve"], rows)


def psnr(half, rng):
    """Three periodic scenarios of Danielyan, Katkovnik and Egiazarian (2012).

    Their Cameraman is every second pixel of camera.png in scikit-image 0.17 or older.
    """
    truth, rows = skimage.io.imread(camera.DATA / "camera.png")[1::2, ::2].astype(float), []
    lorentz = 1 / (1 + np.hypot(*np.ogrid[-7:8, -7:8]) ** 2)
    for name, psf, variance in [
        ("1", lorentz, 2),
        ("2", lorentz, 8),
        ("3", np.ones((9, 9)), 0.308),
    ]:
        psf = psf / psf.sum()
        y = rng.normal(scipy.ndimage.convolve(truth, psf, mode="wrap"), variance**0.5)
        x = shr.deblur(y, psf, boundary="periodic").x
        before, after = (10 * np.log10(255**2 / np.mean((each - truth) ** 2)) for each in (y, x))
        rows.append([name, f"{before:.2f}", f"{after:.2f}", f"{after - before:.2f}"])
    table(["scenario", "PSNR of the input", "PSNR", "gain"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, photons, stars, grain, tiles, psnr)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--half", choices=PHOTOGRAPHS, default="report")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", shr.SHRWarning)
    threadpoolctl.threadpool_limits(1)
    settle_heap()
    print(machine(), end="\n\n")
    for part in arguments.parts:
        parts[part](arguments.half, np.random.default_rng(len(arguments.half)))
