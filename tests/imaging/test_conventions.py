"""The manual's mappings to the geometries of scikit-image and ASTRA."""

import numpy as np
import pytest
import scipy.ndimage
import skimage

import shr_largescale as shr
from shr_largescale.imaging import FanBeam, ParallelBeam

from .test_beams import distance

DEGREES = np.arange(2.0, 360, 17)


def lopsided(size):
    image = np.zeros((size, size))
    image[20:30, 15:40], image[35:50, 38:45] = 1, 2
    return scipy.ndimage.gaussian_filter(image, 1.5)


@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize("n", [64, 65])
def test_scikit_image(n, circle):
    x = lopsided(n)
    sinogram = skimage.transform.radon(x, DEGREES, circle=circle).T
    bins = sinogram.shape[1]
    A = ParallelBeam(n // 2 * 2 + 1, np.radians(DEGREES), bins, centre=bins // 2)
    assert distance(A @ np.pad(x, (0, A.size - n)), sinogram) < 0.01
    if n % 2 == 0:
        assert distance(ParallelBeam(n, A.angles, bins) @ x, sinogram) > 0.05


def test_a_sinogram_from_scikit_image_is_solved_as_well_as_by_iradon():
    x, degrees = np.pad(shr.problems.phantom(60), 2), np.arange(0.0, 180, 2)
    sinogram = skimage.transform.radon(x, degrees)
    A = ParallelBeam(65, np.radians(degrees), 64, centre=32)
    ours = shr.solve(A, sinogram.T, eta=0.0, rule=shr.rules.Fixed(1.0)).x[:64, :64]
    assert distance(ours, x) < distance(skimage.transform.iradon(sinogram, degrees), x)


@pytest.mark.parametrize("fan", [False, True])
@pytest.mark.parametrize(
    ("size", "bins", "shift", "spacing"), [(64, 90, 0, 1), (65, 100, 3.3, 0.7), (64, 41, -2, 1.6)]
)
def test_astra(fan, size, bins, shift, spacing):
    astra = pytest.importorskip("astra")
    angles, options = np.radians(DEGREES), {"centre": (bins - 1) / 2 - shift, "spacing": spacing}
    if fan:
        source, detector = 100, 60
        width = spacing * (source + detector) / source
        geometry = astra.create_proj_geom("fanflat", width, bins, angles, source, detector)
        A = FanBeam(size, angles, bins, source, **options)
    else:
        geometry = astra.create_proj_geom("parallel", spacing, bins, angles)
        A = ParallelBeam(size, angles, bins, **options)
    geometry = astra.geom_postalignment(geometry, shift)
    # For a fan, ASTRA has only square pixels, whose steps show in the projections.
    kind, tolerance = ("line_fanflat", 0.015) if fan else ("linear", 0.005)
    projector = astra.create_projector(kind, geometry, astra.create_vol_geom(size, size))
    data, sinogram = astra.create_sino(lopsided(size), projector)
    astra.data2d.delete(data)
    astra.projector.delete(projector)
    assert distance(A @ lopsided(size), sinogram) < tolerance
