"""`calibrate`, and `deblur` with a psf that it fits, from starts that are 30% off.

    python -m benchmarks.calibration operators photographs sharp time

The data come from a finer grid or a closed form, and never from the fitted operator.
"""

import argparse
import warnings

import numpy as np
import pylops
import scipy.ndimage
import threadpoolctl

import shr_largescale as shr
from tests.imaging import ellipses

from . import camera
from .camera import error, kernel, photograph
from .deblurring import KINDS, mosaic, timed
from .study.images import PHOTOGRAPHS, log_uniform, scene
from .study.kernels import KERNELS, SIGNALS
from .timing import geometric_mean, machine, table


def convolution(half, index, rng):
    """Each of these returns build, y, x, the true parameters, and a start."""

    def build(width):
        psf = np.exp(-(np.hypot(*np.ogrid[-10:11, -10:11]) ** 2) / (2 * width**2))
        return pylops.signalprocessing.Convolve2D((64, 64), psf / psf.sum(), offset=(10, 10))

    width, fine = rng.uniform(1.2, 2.2), scene(PHOTOGRAPHS[half][index % 8], 192)
    blurred = scipy.ndimage.gaussian_filter(fine, 3 * width, mode="constant")
    x, y = (each.reshape(64, 3, 64, 3).mean(axis=(1, 3)) for each in (fine, blurred))
    y = rng.normal(y, log_uniform(0.003, 0.02, rng) * y.mean())
    return build, y, x, {"width": width}, {"width": width * (1.3, 0.7)[index % 2]}


def fan(half, index, rng):
    angles, sign = ellipses.half_turn(72, 360), (1, -1)[index % 2]

    def build(centre, distance):
        return shr.imaging.FanBeam(64, angles, 72, distance, centre=centre)

    specimen = ellipses.specimen(27, rng.integers(1000))
    true = {"centre": rng.uniform(34, 37), "distance": rng.uniform(80, 130)}
    y = ellipses.noisy(ellipses.project(specimen, angles, 72, *true.values()), 2e4, index)
    start = {"centre": true["centre"] + 2 * sign, "distance": true["distance"] * (1 + 0.3 * sign)}
    return build, y, ellipses.picture(specimen, 64), true, start


def decay(half, index, rng):
    def response(rate, fine):
        """The share of a unit step's decay that falls in each interval."""
        return -np.diff(np.exp(-rate * np.maximum(np.arange(200 * fine + 1) - 0.5, 0) / fine))

    def build(rate):
        return pylops.signalprocessing.Convolve1D(400, response(rate, 1))

    rate, x = rng.uniform(0.04, 0.12), np.zeros(400)
    for first in rng.integers(380, size=8):
        x[first : first + rng.integers(3, 30)] += rng.uniform(0.3, 1)
    y = np.convolve(x.repeat(4), response(rate, 4))[:1600].reshape(400, 4).mean(axis=1)
    y = rng.normal(y, log_uniform(0.003, 0.02, rng) * y.std())
    return build, y, x, {"rate": rate}, {"rate": rate * (1.3, 0.7)[index % 2]}


def integral_equation(half, index, rng):
    """The heat equation with its conductivity, and gravity surveying with its depth."""

    def matrix(p, fine):
        s, t = (np.arange(100)[:, None] + 0.5) / 100, (np.arange(100 * fine) + 0.5) / (100 * fine)
        if index % 4 < 2:
            return KERNELS["report"]["heat"](p**2 * s, p**2 * t) * p**2 / (100 * fine)
        return p / 4 * ((p / 4) ** 2 + (s - t) ** 2) ** -1.5 / (100 * fine)

    signal, p = SIGNALS[half][index % 5], rng.uniform(0.9, 1.2)
    y = matrix(p, 3) @ signal((np.arange(300) + 0.5) / 300)
    y = rng.normal(y, log_uniform(0.001, 0.01, rng) * np.sqrt(np.mean(y**2)))
    x = signal((np.arange(100) + 0.5) / 100)
    return lambda p: matrix(p, 1), y, x, {"p": p}, {"p": p * (1.3, 0.7)[index % 2]}


def damped_kernel(half, index, rng):
    """The signal of pairs of spins at a distribution of distances, times a background's decay."""
    time = np.linspace(0, 4, 200)[:, None]

    def kernel(distances):
        cosines = (np.arange(400) + 0.5) / 400
        phase = 2 * np.pi * 52.04 * time / distances**3
        return 0.6 + 0.4 * np.mean([np.cos(phase * (1 - 3 * c**2)) for c in cosines], axis=0)

    centres, widths = rng.uniform(2.8, 4, 2), rng.uniform(0.12, 0.3, 2)

    def density(distances):
        return np.exp(-(((distances[:, None] - centres) / widths) ** 2) / 2).sum(axis=1)

    fine, coarse = (2 + 3 * (np.arange(size) + 0.5) / size for size in (240, 80))
    rate, matrix = rng.uniform(0.1, 0.4), kernel(coarse)
    y = np.exp(-rate * time[:, 0]) * (kernel(fine) @ density(fine)) / 3
    y = rng.normal(y, log_uniform(0.001, 0.01, rng) * y.max())
    start = {"rate": rate * (1.3, 0.7)[index % 2]}
    return lambda rate: np.exp(-rate * time) * matrix, y, density(coarse), {"rate": rate}, start


OPERATORS = {
    "Convolve2D, its width": convolution,
    "a fan, its centre and distance": fan,
    "a decay, its rate": decay,
    "a damped kernel, its rate": damped_kernel,
    "heat and gravity": integral_equation,
}


def covered(result, true):
    return [abs(result.parameters[k] - true[k]) <= 2 * result.parameter_errors[k] for k in true]


def operators(half, rng):
    rows = []
    for name, make in OPERATORS.items():
        found, hits = [], []
        for index in range(8):
            build, y, x, true, start = make(half, index, rng)
            options = {"penalty": "tv"} if index % 4 in (1, 2) else {}
            if make is damped_kernel:
                options = {"penalty": (None, "laplacian")[index // 2 % 2], "bounds": (0, None)}
            seconds, result = timed(shr.calibrate, build, y, start, **options)
            plain, best = timed(shr.solve, build(**true), y, **options)
            eta = shr.estimate_eta(build(**start), build(**true))
            guess = shr.solve(build(**start), y, eta, **options)
            ratios = [error(result.x, x) / error(each.x, x) for each in (best, guess)]
            found.append([*ratios, seconds / plain])
            hits += covered(result, true)
        cells = [f"{geometric_mean(each):.2f} ({max(each):.2f})" for each in np.transpose(found)]
        rows.append([name, *cells, f"{sum(hits)} of {len(hits)}"])
    over = ["error over the true operator's", "over the start's with a true η", "plain solves"]
    table(["operator", *over, "within two errors"], rows)


def blurs(half, rng, count=12):
    """Yield the kind, the true psf, a guess, and the sharp and the blurred photograph."""
    for index in range(count):
        kind, width, slant = KINDS[index % 3], log_uniform(1.2, 2.5, rng), rng.uniform(0, np.pi)
        psf = kernel(kind, width, slant)
        factor, turn = rng.choice([0.7, 0.8, 1.25, 1.3]), rng.uniform(-0.175, 0.175)
        noise, title = log_uniform(0.003, 0.03, rng), PHOTOGRAPHS[half][index % 8]
        yield (
            kind,
            psf,
            kernel(kind, factor * width, slant + turn),
            *photograph(title, 160, psf, noise, rng),
        )


def photographs(half, rng):
    found, warned = {}, np.zeros(2, int)
    for kind, psf, guess, x, y in blurs(half, rng, 18):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            best = error(shr.deblur(y, psf).x, x)
            warned[0] += (false := any("contradicts" in str(w.message) for w in caught))
            errors = {"the guess": error(shr.deblur(y, guess).x, x)}
            warned[1] += sum("contradicts" in str(w.message) for w in caught) > false
        errors["refine=True"] = error(shr.deblur(y, guess, refine=True).x, x)
        errors["its name"] = error(shr.deblur(y, kind).x, x)
        for name, value in errors.items():
            found.setdefault(name, []).append((value / best, value / error(y, x)))
    rows = []
    for name, (ratios, gains) in ((name, np.transpose(each)) for name, each in found.items()):
        rows.append(
            [name, f"{geometric_mean(ratios):.2f} ({ratios.max():.2f})", f"{gains.max():.2f}"]
        )
    table(["psf", "error over the true psf's", "over the input's, at worst"], rows)
    print(f"Called contradicted: {warned[0]} true psfs and {warned[1]} guesses, of 18.\n")


def sharp(half, rng):
    rows = []
    for kind in KINDS:
        images = [rng.normal(scene(title, 160), 0.003) for title in PHOTOGRAPHS[half]]
        changes = [error(shr.deblur(y, kind).x, y) for y in images]
        rows.append([kind, f"{np.median(changes):.1%}", f"{max(changes):.1%}"])
    table(["psf", "change of a sharp image", "worst"], rows)


def time_(half, rng):
    psf = kernel("disc", 2)
    y = rng.normal(camera.blurred(mosaic(half, 2047 + len(psf)), psf)[1], 0.005)
    refined, plain = (
        timed(shr.deblur, y, kernel("disc", 2.5), refine=True)[0],
        timed(shr.deblur, y, psf)[0],
    )
    print(f"At 2048², refine=True takes {refined / plain:.2f} times as long as a plain call.\n")


if __name__ == "__main__":
    parts = {part.__name__.strip("_"): part for part in (operators, photographs, sharp, time_)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--half", choices=PHOTOGRAPHS, default="report")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", shr.SHRWarning)
    threadpoolctl.threadpool_limits(1)
    print(machine(), end="\n\n")
    for part in arguments.parts:
        parts[part](arguments.half, np.random.default_rng(len(arguments.half)))
