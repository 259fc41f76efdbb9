"""Random problems that suit each penalty, for `benchmarks.penalties`.

No case's data were made by the operator that is inverted: that has a slightly wrong kernel or gain.
The halves "tune" and "report" share no seed and no photograph.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pylops
import scipy.fft
import scipy.ndimage
import scipy.sparse

import shr_largescale as shr
from shr_largescale.imaging import Blur, ParallelBeam
from shr_largescale.penalties import Penalty, Sparse

from .study import images
from .study.images import log_uniform

COUNT = 30


@dataclass
class Case:
    name: str
    operator: object
    y: np.ndarray
    truth: np.ndarray
    sigma: float
    eta: float
    options: dict = field(default_factory=dict)

    def solve(self, **options):
        return shr.solve(self.operator, self.y, **self.options | options)

    def error(self, x):
        """Return ‖x − truth‖ / ‖truth‖, without the rim beyond the frame of a blurred image."""
        frame = getattr(self.operator, "frame", ...)
        truth = self.truth[frame]
        return np.linalg.norm(np.reshape(x, self.truth.shape)[frame] - truth) / np.linalg.norm(
            truth
        )


class HuberVariation(Penalty):
    """Total variation whose corner at zero is rounded, up to a gradient of ``knee``."""

    def __init__(self, knee):
        self.knee = knee

    def forward(self, x):
        return np.array([np.diff(x, axis=a, append=x.take([-1], a)) for a in range(x.ndim)])

    def adjoint(self, v):
        parts = (np.delete(part, -1, a) for a, part in enumerate(v))
        return -sum(np.diff(part, axis=a, prepend=0, append=0) for a, part in enumerate(parts))

    def value(self, v):
        length = np.linalg.norm(v, axis=0)
        inner = np.minimum(length, self.knee)
        return np.sum(inner * (length - inner / 2)) / self.knee

    def prox(self, v, step):
        return v * (1 - step / np.maximum(np.linalg.norm(v, axis=0), self.knee + step))


class ElasticNet(Penalty):
    """‖x‖₁ + ‖x‖² / 2·scale."""

    def __init__(self, scale):
        self.scale = scale

    def value(self, v):
        return np.sum(abs(v) + v**2 / (2 * self.scale))

    def prox(self, v, step):
        return np.sign(v) * np.maximum(abs(v) - step, 0) / (1 + step / self.scale)


# Each of these returns the operator that is inverted, the true one, and their distance η.


def wavelet(shape, rng):
    """Convolution with Ricker's wavelet, as in seismic deconvolution."""

    def ricker(width):
        t = np.arange(-25, 26) / width
        return (1 - t**2) * np.exp(-(t**2) / 2)

    width = rng.uniform(1.2, 3)
    kernels = ricker(width * rng.uniform(0.995, 1.005)), ricker(width)
    pair = (pylops.signalprocessing.Convolve1D(shape, h, offset=25) for h in kernels)
    return *pair, abs(np.fft.rfft(np.subtract(*kernels), 512)).max()


def blur(shape, rng, widest=2.5):
    """A bell or a box, of which the edges of the frame are mirrored."""
    width, power = log_uniform(0.8, widest, rng), rng.choice([2, 2, 6])
    reach = int(3.5 * width) + 1
    radius = np.linalg.norm(np.indices([2 * reach + 1] * len(shape)) - reach, axis=0)
    widths = width * rng.uniform(0.99, 1.01), width
    kernels = [np.exp(-((radius / each) ** power) / 2) for each in widths]
    kernels = [kernel / kernel.sum() for kernel in kernels]
    pair = (Blur(shape, kernel, boundary="reflect") for kernel in kernels)
    change = np.fft.rfftn(np.subtract(*kernels), [128] * len(shape), range(len(shape)))
    return *pair, abs(change).max()


def wide_blur(shape, rng):
    return blur(shape, rng, widest=6)


def _with_wrong_gains(A, shape, rng):
    A = pylops.aslinearoperator(A)
    A.dims = shape
    gains = rng.uniform(0.998, 1.002, A.shape[0])
    return A, pylops.Diagonal(gains.reshape(A.dimsd)) @ A, 0.002 * shr.operator_norm(A)


def identity(shape, rng):
    return _with_wrong_gains(pylops.Identity(shape), shape, rng)


def samples(shape, rng):
    n = np.prod(shape)
    kept = np.flatnonzero(rng.random(n) < rng.uniform(0.4, 0.8))
    return _with_wrong_gains(
        pylops.MatrixMult(scipy.sparse.eye_array(n, format="csr")[kept]), shape, rng
    )


def random_matrix(shape, rng):
    n = np.prod(shape)
    matrix = rng.normal(size=(int(n * rng.uniform(0.35, 1.2)), n))
    return _with_wrong_gains(pylops.MatrixMult(matrix), shape, rng)


def running_sum(shape, rng):
    return _with_wrong_gains(pylops.CausalIntegration(shape), shape, rng)


def scan(shape, rng):
    views = rng.integers(15, 70)
    angles, bins = np.arange(views) * np.pi / views, int(1.45 * shape[0])
    A = ParallelBeam(shape[0], angles, bins)
    true = shr.problems.parallel_projector(shape[0], angles, bins)
    return A, true, 0.03 * shr.operator_norm(A)


# Each of these returns a true x.


def spikes(shape, rng):
    x = np.zeros(shape)
    count = max(round(x.size * log_uniform(0.008, 0.06, rng) / len(shape) ** 2), 3)
    heights = rng.choice([-1, 1], count) * np.exp(rng.uniform(0.1, 0.9) * rng.normal(size=count))
    x.flat[rng.choice(x.size, count, replace=False)] = heights
    return x


def stars(shape, rng):
    return abs(spikes(shape, rng))


def steps(shape, rng):
    """Steps at any place between the points, each of which holds the mean over its cell."""
    edges = np.sort(rng.uniform(0, shape[0], rng.integers(3, 16)))
    if rng.random() < 0.6:
        edges = edges.round()
    levels = rng.normal(size=len(edges) + 1)
    fine = levels[np.searchsorted(edges, (np.arange(8 * shape[0]) + 0.5) / 8)]
    return fine.reshape(-1, 8).mean(axis=1)


def smooth(shape, rng):
    width = shape[0] * log_uniform(0.02, 0.1, rng)
    x = scipy.ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return x / x.std()


def steps_on_a_slope(shape, rng):
    return steps(shape, rng) + 0.3 * smooth(shape, rng)


def ramps(shape, rng):
    """A few cones, whose sides are straight."""
    places = np.moveaxis(np.indices(shape), 0, -1) / shape[0]
    x = np.zeros(shape)
    for _ in range(rng.integers(3, 9)):
        distance = np.linalg.norm(places - rng.uniform(0.15, 0.85, len(shape)), axis=-1)
        x += rng.normal() * np.maximum(1 - distance / rng.uniform(0.08, 0.3), 0)
    return x


def tones(shape, rng):
    return scipy.fft.idctn(spikes(shape, rng), norm="ortho")


def shapes(shape, rng):
    return images.coarse(images.specimen("tune", "flat", 2 * shape[0], rng))


def photograph(shape, rng, half):
    image = images.scene(rng.choice(images.PHOTOGRAPHS[half]), shape[0])
    return image if len(shape) == 2 else image[rng.integers(shape[0])]


# Each of these returns the options of the solve, for a true x.


def named(penalty, **options):
    return lambda truth, rng: {"penalty": penalty, **options}


def wavelets(truth, rng):
    kind = str(rng.choice(["haar", "db2", "db4"]))
    if truth.ndim == 1:
        T = pylops.signalprocessing.DWT(truth.shape, wavelet=kind, level=4)
    else:
        T = pylops.signalprocessing.DWT2D(truth.shape, wavelet=kind, level=3)
    return {"penalty": Sparse(T)}


def cosines(truth, rng):
    return {"penalty": Sparse(pylops.signalprocessing.DCT(truth.shape))}


def huber_variation(truth, rng):
    return {"penalty": HuberVariation(truth.std() * log_uniform(0.01, 0.3, rng))}


def elastic_net(truth, rng):
    return {"penalty": ElasticNet(abs(truth).max() * log_uniform(3, 30, rng))}


SIGNAL, IMAGE = (None,), (64, 64)
FAMILIES = {
    '"l1"': [
        (SIGNAL, spikes, wavelet, named("l1")),
        (SIGNAL, spikes, random_matrix, named("l1")),
        (IMAGE, stars, blur, named("l1", bounds=(0, None))),
        (SIGNAL, spikes, wavelet, named("l1")),
        (SIGNAL, stars, blur, named("l1")),
        (IMAGE, spikes, scan, named("l1")),
    ],
    "Sparse": [
        (IMAGE, photograph, blur, wavelets),
        (SIGNAL, tones, samples, cosines),
        (IMAGE, shapes, scan, wavelets),
        (SIGNAL, steps_on_a_slope, blur, wavelets),
        (IMAGE, photograph, identity, wavelets),
        (SIGNAL, ramps, random_matrix, wavelets),
    ],
    '"hessian"': [
        (IMAGE, smooth, blur, named("hessian")),
        (SIGNAL, ramps, wide_blur, named("hessian")),
        (IMAGE, ramps, scan, named("hessian")),
        (SIGNAL, smooth, identity, named("hessian")),
        (IMAGE, photograph, blur, named("hessian")),
        (IMAGE, ramps, samples, named("hessian")),
    ],
    '"tv" on signals': [
        (SIGNAL, steps, wide_blur, named("tv")),
        (SIGNAL, steps, identity, named("tv")),
        (SIGNAL, steps_on_a_slope, wide_blur, named("tv")),
        (SIGNAL, steps, wide_blur, named("tv")),
        (SIGNAL, photograph, blur, named("tv")),
        (SIGNAL, steps, running_sum, named("tv")),
    ],
    "Penalty": [
        (IMAGE, photograph, blur, huber_variation),
        (SIGNAL, spikes, wavelet, elastic_net),
        (IMAGE, shapes, scan, huber_variation),
        (SIGNAL, steps_on_a_slope, wide_blur, huber_variation),
        (SIGNAL, spikes, random_matrix, elastic_net),
    ],
    '"huber"': [
        (IMAGE, photograph, blur, named("tv")),
        (IMAGE, shapes, scan, named("tv", bounds=(0, None))),
        (SIGNAL, smooth, wide_blur, named(None)),
        (SIGNAL, steps, wide_blur, named("tv")),
        (IMAGE, photograph, blur, named("gradient")),
        (SIGNAL, spikes, wavelet, named("l1")),
    ],
}


def case(family, half, index):
    rng = np.random.default_rng([list(FAMILIES).index(family), images.HALVES.index(half), index])
    shape, draw, measure, choose = FAMILIES[family][index % len(FAMILIES[family])]
    if shape == SIGNAL:
        shape = (int(rng.choice([128, 256, 512])),)
    truth = draw(shape, rng, half) if draw is photograph else draw(shape, rng)
    A, true, eta = measure(shape, rng)
    clean = (true @ truth.ravel()).reshape(A.dimsd)
    level = log_uniform(0.01, 0.2, rng)
    sigma = level * clean.std()
    name = f"{draw.__name__} {shape}, {measure.__name__}, {level:.1%} noise"
    return Case(name, A, rng.normal(clean, sigma), truth, sigma, eta, choose(truth, rng))


def cases(family, half, count=COUNT):
    return [case(family, half, index) for index in range(count)]


def spike_train(half, index):
    """A thousand samples with spikes, under a wavelet, with 5% noise."""
    rng = np.random.default_rng([len(FAMILIES), images.HALVES.index(half), index])
    truth = spikes((1000,), rng)
    A, true, eta = wavelet(truth.shape, rng)
    clean = true @ truth
    sigma = 0.05 * clean.std()
    return Case("spikes", A, rng.normal(clean, sigma), truth, sigma, eta, {"penalty": "l1"})


def with_outliers(case, rng, share=0.05):
    """Add errors of one to five times the range of the data, to a ``share`` of them."""
    sizes = np.ptp(case.y) * rng.uniform(1, 5, case.y.shape)
    signs = rng.choice([1, rng.choice([-1, 1])], case.y.shape)
    return replace(case, y=case.y + sizes * signs * (rng.random(case.y.shape) < share))
