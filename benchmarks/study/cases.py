"""Build the study's cases, each reduced to its exact spectrum and its true error curve."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.ndimage
from scipy.fft import fft2, ifft2
from scipy.sparse.linalg import aslinearoperator, svds

from shr_largescale.priors import smoothness_prior
from shr_largescale.problems.rays import fan_projector, parallel_projector

from . import kernels

CACHE = Path(__file__).parents[2] / "build" / "study"
GRID = np.logspace(-14, 0, 701)  # α / ‖A‖²
NOISE, FAINT, HEAVY = (1e-3, 0.1), (1e-6, 1e-4), (0.1, 0.6)


@dataclass
class Case:
    """A problem scaled to ‖A‖ = ‖y‖ = 1."""

    family: str
    name: str
    eta: float
    eta_kind: str
    noise: float
    noise_kind: str
    delta: float
    rows: int
    values: np.ndarray  # the distinct singular values
    counts: np.ndarray  # how often each occurs
    mass: np.ndarray  # the squared length of y along each
    rest: float  # and outside the range of A
    errors: np.ndarray  # ‖x_α − x†‖ / ‖x†‖ on GRID
    damping: float = 1.0  # the prior's mean square gain

    def e_per(self, alpha):
        return np.interp(np.log(alpha), np.log(GRID), self.errors) / self.errors.min()


def _levels(low, high, count, rng):
    """One log-uniform level from each of `count` equal slices of the range."""
    return low * (high / low) ** ((np.arange(count) + rng.random(count)) / count)


def _noisy(clean, rng, levels=NOISE):
    level = _levels(*levels, 1, rng)[0]
    kind = rng.choice(["white", "poisson", "coloured"])
    noise = rng.standard_normal(clean.shape)
    if kind == "coloured":
        noise = scipy.ndimage.gaussian_filter(noise, rng.uniform(0.5, 1.0), mode="wrap")
    elif kind == "poisson":
        counts = abs(clean) * abs(clean).sum() / (level * np.linalg.norm(clean)) ** 2
        noise = rng.poisson(counts) - counts
    delta = level * np.linalg.norm(clean)
    noise *= delta / np.linalg.norm(noise)
    return clean + noise, {"noise": level, "noise_kind": str(kind), "delta": delta}


def _reduce(values, data, truth, y, x, *, eta, delta, **labels):
    """`data` and `truth` are y and x† along the singular vectors that go with `values`."""
    norm, length, size = values.max(), np.linalg.norm(y), np.linalg.norm(x)
    distinct, group = np.unique(np.round(values / norm, 13), return_inverse=True)
    mass = np.bincount(group, abs(data) ** 2)
    cross = np.bincount(group, (data * truth.conj()).real)
    gain = distinct / (distinct**2 + GRID[:, None]) / norm
    errors = np.sqrt(gain**2 @ mass - 2 * gain @ cross + size**2) / size
    return Case(
        eta=eta / norm,
        delta=delta / length,
        rows=y.size,
        values=distinct,
        counts=np.bincount(group),
        mass=mass / length**2,
        rest=max(0.0, 1 - mass.sum() / length**2) if len(values) < y.size else 0.0,
        errors=errors,
        **labels,
    )


def _norm(matrix):
    start = np.random.default_rng(0).standard_normal(min(matrix.shape))
    return svds(aslinearoperator(matrix), k=1, tol=1e-3, v0=start)[1][0]


def _matrix_cases(true, used, objects, data_shape, rng, **labels):
    left, values, right = scipy.linalg.svd(used, full_matrices=False)
    eta = _norm(used - true)
    for x in objects:
        y, noise = _noisy((true @ x.ravel()).reshape(data_shape), rng)
        data, truth = left.T @ y.ravel(), right @ x.ravel()
        yield _reduce(values, data, truth, y, x, eta=eta, **noise, **labels)


def _perturbed(true, direction, level):
    return true + level * _norm(true) / _norm(direction) * direction


def _etas(count, rng):
    for kind in ("smooth", "random"):
        for level in _levels(1e-3, 0.25, count, rng):
            yield kind, level


def integral_equations(half, rng):
    for name, kernel in kernels.KERNELS[half].items():
        for kind, level in _etas(6, rng):
            size = rng.choice([100, 200, 400])
            t = (np.arange(size) + 0.5) / size
            true = kernel(t[:, None], t)
            direction = rng.standard_normal(true.shape)
            if kind == "smooth":
                direction = scipy.ndimage.gaussian_filter(direction, size * rng.uniform(0.02, 0.2))
            signals = [kernels.SIGNALS[half][i](t) for i in rng.choice(5, 2, replace=False)]
            used = _perturbed(true, direction, level)
            labels = {"family": "integral", "name": name, "eta_kind": kind}
            yield from _matrix_cases(true, used, signals, (size,), rng, **labels)


def _transfer(spread, width, size):
    offset = np.fft.fftfreq(size, 1 / size) / width
    psf = spread(offset[None, :], offset[:, None])
    return fft2(psf / psf.sum())


def _periodic_case(true, used, x, rng, levels, **labels):
    y, noise = _noisy(ifft2(true * fft2(x)).real, rng, levels)
    data = fft2(y, norm="ortho") * np.exp(-1j * np.angle(used))
    truth = fft2(x, norm="ortho")
    return _reduce(abs(used).ravel(), data.ravel(), truth.ravel(), y, x, **noise, **labels)


def deblurring(half, rng):
    """Periodic blur, which the Fourier transform diagonalises."""
    spreads = kernels.SPREADS[half]
    for name, spread in spreads.items():
        for kind, level in _etas(30, rng):
            size, width = rng.choice([64, 128, 192]), _levels(0.8, 4, 1, rng)[0]
            true = _transfer(spread, width, size)
            if kind == "random":  # a measured point spread function, with noise of its own
                direction = _transfer(
                    lambda x, y: rng.random((x.size, y.size)) * (np.hypot(x, y) < 3), width, size
                ) - _transfer(lambda x, y: 1.0 * (np.hypot(x, y) < 3), width, size)
            elif rng.random() < 0.7:
                stretch = (1 + 1.3 * level) ** rng.choice([-1, 1])
                direction = _transfer(spread, width * stretch, size) - true
            else:
                other = rng.choice([key for key in spreads if key != name])
                direction = _transfer(spreads[other], width, size) - true
            used = true + level / abs(direction).max() * direction
            x = kernels.photograph(rng.choice(kernels.PHOTOGRAPHS[half]), size)
            labels = {"family": "deblurring", "name": name, "eta": level, "eta_kind": kind}
            yield _periodic_case(true, used, x, rng, NOISE, **labels)


def _angles(count, span):
    return np.radians(1 + np.arange(count) * span / count)


def _projector(beam, size, angles, shift=0.0):
    bins = round(1.45 * size)
    centre = (bins - 1) / 2 + 0.13 + shift
    if beam == "fan":
        return fan_projector(size, angles, bins, 2.5 * size, centre=centre).A.toarray()
    return parallel_projector(size, angles, bins, centre=centre).A.toarray()


def tomography(half, rng):
    for beam, size, count, span in kernels.GEOMETRIES[half]:
        angles = _angles(count, span)
        true = _projector(beam, size, angles)
        name = "limited" if span < 180 else "sparse" if count < 0.7 * size else "full"
        for kind, level in _etas(4, rng):
            # A shift of about 4 η/‖A‖ pixels moves the projector by η, so the rescaling is mild.
            if kind == "smooth" and rng.random() < 0.6:
                direction = _projector(beam, size, angles, shift=4 * level) - true
            elif kind == "smooth":
                direction = _projector(beam, size, angles + 12 * level / size) - true
            elif rng.random() < 0.5:
                jitter = 10 * level / size * rng.standard_normal(count)
                direction = _projector(beam, size, angles + jitter) - true
            else:
                direction = rng.standard_normal(true.shape)
            objects = [kernels.specimen(half, size, rng) for _ in range(4)]
            used = _perturbed(true, direction, level)
            labels = {"family": "tomography", "name": name, "eta_kind": kind}
            yield from _matrix_cases(true, used, objects, (count, -1), rng, **labels)


def smoothed(half, rng):
    """Tomography with the smoothness prior, whose error is measured in x = Pz."""
    for beam, size, count, span in kernels.GEOMETRIES[half]:
        if size > 42:
            continue
        angles = _angles(count, span)
        true = _projector(beam, size, angles)
        for length, level in zip(
            (1, 3, 10, 10), _levels(3e-3, 0.1, 4, rng)[[1, 3, 0, 2]], strict=True
        ):
            used = _projector(beam, size, angles, shift=4 * level)
            prior = smoothness_prior((size, size), length).todense()
            left, values, right = scipy.linalg.svd(used @ prior, full_matrices=False)
            labels = {"family": "prior", "name": f"length {length}", "eta_kind": "smooth"}
            labels |= {"eta": _norm(used - true), "damping": (prior**2).sum() / size**2}
            for _ in range(4):
                x = kernels.specimen(half, size, rng).ravel()
                y, noise = _noisy((true @ x).reshape(count, -1), rng)
                data = left.T @ y.ravel()
                case = _reduce(values, data, right @ x, y, x, **noise, **labels)
                z = (values * data / (values**2 + values[0] ** 2 * GRID[:, None])) @ right
                case.errors = np.linalg.norm(z @ prior - x, axis=1) / np.linalg.norm(x)
                yield case


def _exact_operators(half, rng, levels, **labels):
    t = (np.arange(200) + 0.5) / 200
    for name, kernel in kernels.KERNELS[half].items():
        matrix = kernel(t[:, None], t)
        left, values, right = scipy.linalg.svd(matrix)
        for signal in kernels.SIGNALS[half]:
            x = signal(t)
            y, noise = _noisy(matrix @ x, rng, levels)
            yield _reduce(values, left.T @ y, right @ x, y, x, name=name, **noise, **labels)
    for name, spread in kernels.SPREADS[half].items():
        photographs = [kernels.photograph(title, 96) for title in kernels.PHOTOGRAPHS[half]]
        for x in (*photographs, *(kernels.specimen(half, 96, rng) for _ in range(6))):
            transfer = _transfer(spread, _levels(1.2, 4, 1, rng)[0], 96)
            yield _periodic_case(transfer, transfer, x, rng, levels, name=name, **labels)


def nearly_exact(half, rng):
    """An exact operator, and noise between 1e-6 and 1e-4."""
    return _exact_operators(half, rng, FAINT, family="exact", eta=0.0, eta_kind="none")


def very_noisy(half, rng):
    """An exact operator, and noise between 10% and 60%."""
    labels = {"family": "noisy", "eta": 0.0, "eta_kind": "none"}
    yield from _exact_operators(half, rng, HEAVY, **labels)
    for beam, size, count, span in kernels.GEOMETRIES[half]:
        matrix = _projector(beam, size, _angles(count, span))
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False)
        for _ in range(6):
            x = kernels.specimen(half, size, rng).ravel()
            y, noise = _noisy((matrix @ x).reshape(count, -1), rng, HEAVY)
            yield _reduce(values, left.T @ y.ravel(), right @ x, y, x, name=beam, **noise, **labels)


FAMILIES = {
    "integral": integral_equations,
    "deblurring": deblurring,
    "tomography": tomography,
    "prior": smoothed,
    "exact": nearly_exact,
    "noisy": very_noisy,
}
MAIN = ("integral", "deblurring", "tomography")


def load(half, families=MAIN):
    """Return cases of "tune" or "report". Delete build/study to build them again."""
    return [case for family in families for case in _load(half, family)]


def _load(half, family):
    file = CACHE / f"{half}-{family}.pickle"
    if not file.exists():
        rng = np.random.default_rng([list(FAMILIES).index(family), half == "tune"])
        cases = list(FAMILIES[family](half, rng))
        CACHE.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(cases))
    return pickle.loads(file.read_bytes())
