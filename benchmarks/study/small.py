"""Problems small enough for a full SVD: integral equations, small images, and hard kinds."""

import numpy as np
import pylops
import scipy.ndimage
import scipy.signal
import scipy.sparse

import shr_largescale as shr

from . import kernels, well_posed
from .case import SmallCase, noisy
from .images import HALVES, PHOTOGRAPHS, coarse, log_uniform, project, scene, specimen, spread


def _equation(half, index, rng):
    """Return a name, a matrix and a solution, going through every pair of kernel and signal."""
    name, kernel = list(kernels.KERNELS[half].items())[index % 7]
    size = rng.choice([64, 100, 200])
    t = (np.arange(size) + 0.5) / size
    return name, kernel(t[:, None], t), kernels.SIGNALS[half][index % 5](t)


def _blur(psf, size):
    """Return the sparse matrix of a convolution with zero edges."""
    reach = len(psf) // 2
    shifts = [scipy.sparse.eye_array(size, k=reach - i) for i in range(len(psf))]
    rows = (sum(value * shift for value, shift in zip(row, shifts, strict=True)) for row in psf)
    return sum(scipy.sparse.kron(s, row, "csr") for s, row in zip(shifts, rows, strict=True))


def _gaussian(width, size):
    return _blur(spread("gaussian", width, 0, int(np.ceil(4 * width))), size)


def _scan(fine, views, span=180, shift=0.0):
    """Return the projector, the sinogram of a twice finer image, and η for a centre so far off."""
    size = len(fine) // 2
    angles, bins = np.radians(np.arange(views) * span / views), size + 2 * round(0.21 * size)
    middle = (bins - 1) / 2
    used, true = (
        shr.problems.parallel_projector(size, angles, bins, centre=centre).A
        for centre in (middle, middle + shift)
    )
    eta = shr.estimate_eta(used, true) if shift else None
    return used, project(fine, angles, bins, middle + shift, rays=2), eta


def _varied(half, value, rng):
    """Return the value itself for reporting, and one nearby for tuning."""
    return value * (log_uniform(0.6, 1.6, rng) if half == "tune" else 1)


def integral(half, index, rng, levels=(1e-3, 0.1), noise=None):
    """A first-kind equation, with an operator that is exact or off by up to 10% of its norm."""
    name, true, x = _equation(half, index, rng)
    level, noise = log_uniform(*levels, rng), noise or rng.choice(["white", "white", "poisson"])
    y, sigma = noisy(true @ x, level, rng, noise)
    name = f"{name}, {level:.2%} {noise} noise"
    if index % 3 == 0:
        return SmallCase(name, true, x, y, sigma=sigma if noise == "white" else None)
    error = rng.standard_normal(true.shape)
    if index % 3 == 1:
        error = scipy.ndimage.gaussian_filter(error, len(x) * rng.uniform(0.02, 0.2))
    share = log_uniform(1e-3, 0.1, rng)
    eta = share * np.linalg.norm(true, 2)
    name += f", {share:.1%} {'smooth' if index % 3 == 1 else 'random'} error"
    return SmallCase(name, true + eta / np.linalg.norm(error, 2) * error, x, y, eta)


def blur(half, index, rng, noise="white"):
    """A 32² photograph or drawing under a blur whose width is up to 7% wrong."""
    kind, width = ("gaussian", "disc", "motion")[index % 3], log_uniform(0.7, 2, rng)
    slant, reach = rng.uniform(0.1, 3), int(np.ceil(3.5 * width))
    true, used = (spread(kind, width * f, slant, reach) for f in (1, rng.uniform(0.93, 1.07)))
    x = scene(PHOTOGRAPHS[half][index % 8], 32) if index % 4 else specimen(half, "flat", 32, rng)
    level = log_uniform(3e-3, 0.1, rng)
    y, _ = noisy((_blur(true, 32) @ x.ravel()).reshape(32, 32), level, rng, noise)
    eta = abs(np.fft.rfft2(used - true, (64, 64))).max()
    return SmallCase(f"{kind} {width:.1f}, {level:.1%} {noise} noise", _blur(used, 32), x, y, eta)


def scan(half, index, rng, noise="white"):
    """A 32² scan with a centre up to half a bin off."""
    views, span = kernels.VIEWS[half][index % 5]
    kind = ("drawn", "textured", "flat", "grains")[index % 4]
    fine, level = specimen(half, kind, 64, rng), log_uniform(3e-3, 0.1, rng)
    used, clean, eta = _scan(fine, views, span, rng.uniform(-0.5, 0.5))
    name = f"{kind}, {views} views over {span}°, {level:.1%} {noise} noise"
    return SmallCase(name, used, coarse(fine), noisy(clean, level, rng, noise)[0], eta)


def _any(half, index, rng, **options):
    return (integral, blur, integral, scan)[index % 4](half, index // 2 + index % 2, rng, **options)


def prior(half, index, rng):
    case = _any(half, index, rng)
    length = rng.choice([1, 3, 10])
    case.options = {"prior": shr.smoothness_prior(case.truth.shape, length)}
    case.name += f", length {length}"
    return case


def penalty(half, index, rng):
    case, name = _any(half, index, rng), rng.choice(["gradient", "laplacian"])
    case.operator = pylops.MatrixMult(case.operator)
    case.operator.dims = case.truth.shape
    case.options = {"penalty": str(name)}
    case.name += f", {name}"
    return case


def coloured(half, index, rng):
    return _any(half, index, rng, noise="coloured")


def whitened(half, index, rng):
    """Autoregressive noise, with the operator that makes it white as the weights."""
    options = {}
    if index % 4 == 0:
        _, operator, x = _equation(half, index // 4, rng)
    elif index % 4 == 1:
        x = kernels.SIGNALS[half][index % 5](np.linspace(0, 1, 300))
        operator = np.eye(len(x))
        options = {"penalty": str(rng.choice(["gradient", "laplacian"]))}
    elif index % 4 == 2:
        x = scene(PHOTOGRAPHS[half][index // 4 % 8], 32)
        operator = _gaussian(log_uniform(0.7, 2, rng), 32)
    else:
        fine = specimen(half, ("drawn", "textured", "flat")[index % 3], 64, rng)
        operator, clean, _ = _scan(fine, *kernels.VIEWS[half][index % 5])
        x = coarse(fine)
    clean = clean.ravel() if index % 4 == 3 else operator @ x.ravel()

    correlation = rng.uniform(0.3, 0.9)
    level = log_uniform(3e-3, 0.1, rng)
    sigma = level * np.sqrt(np.mean(clean**2) * (1 - correlation**2))
    noise = scipy.signal.lfilter([1], [1, -correlation], rng.normal(0, sigma, clean.size))
    weights = scipy.sparse.diags_array([1, -correlation], offsets=[0, -1], shape=2 * clean.shape)
    name = f"{level:.1%} noise with a correlation of {correlation:.1f}"
    return SmallCase(name, operator, x, clean + noise, None, weights, sigma, options)


def faint(half, index, rng):
    return integral(half, 3 * index, rng, (1e-6, 1e-4))


def heavy(half, index, rng):
    return integral(half, 3 * index, rng, (0.1, 0.5))


def wave(half, index, rng):
    """An exact operator, and a signal of one to six periods that is mostly in the deeper modes."""
    name, true, x = _equation(half, index, rng)
    phase = rng.uniform(2, 12) * np.linspace(0, np.pi, len(x)) + rng.uniform(0, 2 * np.pi)
    x = rng.random() * x + np.sin(phase)
    y, sigma = noisy(true @ x, log_uniform(1e-4, 1e-2, rng), rng)
    return SmallCase(name, true, x, y, sigma=sigma)


def sine(half, index, rng, smooth=False):
    """The signal sits in a few middle modes."""
    operator = pylops.CausalIntegration(81, sampling=0.3, kind="half")
    x = np.sin(_varied(half, 0.3, rng) * np.arange(81))
    clean = operator @ x
    sigma = _varied(half, 0.01 * np.sqrt(np.mean(clean**2)) if smooth else 0.4, rng)
    options = {"prior": shr.smoothness_prior(81, 5)} if smooth else {}
    y = clean + sigma * rng.standard_normal(81)
    return SmallCase("sine", operator, x, y, sigma=sigma, options=options)


def sine_with_prior(half, index, rng):
    return sine(half, index, rng, smooth=True)


def _discs(size, rng):
    v, u = np.ogrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    places, radii = rng.uniform(0.25, 0.45, (2, 2)), rng.uniform(0.15, 0.3, 2)
    first = np.hypot(u - places[0, 0], v - places[0, 1]) < radii[0]
    return 1.0 * (first | (np.hypot(u + places[1, 0], v + places[1, 1]) < radii[1]))


def _counted(name, operator, x, clean, rng):
    counts = rng.poisson(clean.ravel()).astype(float)
    return SmallCase(name, operator, x, counts, weights=np.maximum(counts, 1) ** -0.5)


def bright_discs(half, index, rng):
    """The weights are largest where there is no signal."""
    x = _varied(half, 5, rng) + _varied(half, 1000, rng) * _discs(32, rng)
    operator = _gaussian(_varied(half, 1.5, rng), 32)
    return _counted("bright discs", operator, x, operator @ x.ravel(), rng)


def emission(half, index, rng):
    fine = (
        _discs(64, rng) if index % 3 == 2 else specimen(half, ("drawn", "flat")[index % 3], 64, rng)
    )
    used, clean, _ = _scan(fine, round(_varied(half, 60, rng)))
    scale = _varied(half, 500, rng) / clean.max()
    return _counted("emission", used, scale * coarse(fine), scale * clean, rng)


def transmission(half, index, rng):
    """The weights span a factor of 50."""
    fine = specimen(half, ("drawn", "flat", "textured")[index % 3], 64, rng)
    views, photons = round(_varied(half, 60, rng)), _varied(half, 1e5, rng)
    (used, clean, _), (*_, eta) = _scan(fine, views), _scan(fine, views, shift=0.25)
    scale = 8 / clean.max()
    counts = np.maximum(rng.poisson(photons * np.exp(-scale * clean.ravel())), 1)
    y = -np.log(counts / photons)
    return SmallCase("transmission", used, scale * coarse(fine), y, eta, np.sqrt(counts))


def decay(half, index, rng):
    """A sum of exponentials, as in relaxometry."""
    times, constants = np.linspace(0.01, 3, 300), np.geomspace(0.003, 3, 80)
    peaks = np.log([_varied(half, 0.05, rng), _varied(half, 0.6, rng)])
    x = np.exp(-((np.log(constants)[:, None] - peaks) ** 2) / (2 * 0.4**2)) @ [1, 0.7]
    operator = np.exp(-times[:, None] / constants)
    y, sigma = noisy(operator @ x, _varied(half, 1e-3, rng), rng)
    return SmallCase("decay", operator, x, y, sigma=sigma)


def mild_blur(half, index, rng):
    """A square problem whose data hardly reach the noise."""
    x, operator = scene(PHOTOGRAPHS[half][index % 8], 40), _gaussian(_varied(half, 0.7, rng), 40)
    sigma = _varied(half, 0.01, rng)
    y = operator @ x.ravel() + sigma * rng.standard_normal(x.size)
    return SmallCase("mild blur", operator, x, y, sigma=sigma)


def stray_weight(half, index, rng):
    """One weight of 1,000, on a ray that misses the image."""
    case = scan(half, index, rng)
    case.weights = np.ones(case.y.size)
    case.weights[np.argmin(case.operator.sum(axis=1))] = 1000
    return case


# Each family, with its number of cases in a half.
COMMON = {integral: 105, blur: 24, scan: 20}
VARIED = {prior: 40, penalty: 40, coloured: 40, whitened: 40, faint: 21, heavy: 21, wave: 42}
HARD = dict.fromkeys(
    (sine, sine_with_prior, bright_discs, emission, transmission, decay, mild_blur, stray_weight),
    10,
)
WELL_POSED = {
    well_posed.orthogonal: 36,
    well_posed.well_conditioned: 60,
    well_posed.slight_blur: 60,
    well_posed.tiny: 60,
    well_posed.square: 60,
    well_posed.wide: 60,
    well_posed.tall: 60,
}
FAMILIES = COMMON | VARIED | HARD | WELL_POSED


def cases(family, half, count=None):
    seed = [HALVES.index(half), *family.__name__.encode()]
    for index in range(count or FAMILIES[family]):
        yield family(half, index, np.random.default_rng([*seed, index]))
