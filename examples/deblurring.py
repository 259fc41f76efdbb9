"""Deblur a photograph, in grey and in colour, with a point spread function that is too wide.

The photograph is NASA's portrait of Eileen Collins (public domain), from scikit-image.
"""

import numpy as np
import pylops
import skimage
from gallery import command_line, save_images

import shr_largescale as shr

options = command_line(__file__, __doc__, size=512).parse_args()
rng = np.random.default_rng(0)


def blur(shape, width):
    """Gaussian blur along the first two axes, so that the colours do not mix."""
    radius = np.hypot(*np.ogrid[-12:13, -12:13])
    psf = np.exp(-(radius**2) / (2 * width**2))
    return pylops.signalprocessing.Convolve2D(shape, psf / psf.sum(), offset=(12, 12), axes=(0, 1))


colour = skimage.transform.resize(skimage.data.astronaut(), (options.size, options.size))
images = {}
for name, photograph in {"Grey": skimage.color.rgb2gray(colour), "Colour": colour}.items():
    # The camera blurs with width 2.5 and adds noise. We know neither.
    y = blur(photograph.shape, 2.5) @ photograph + 0.005 * rng.standard_normal(photograph.shape)

    # Our guess is 2.6, give or take 0.15. That doubt becomes η.
    A = blur(photograph.shape, 2.6)
    eta = shr.estimate_eta(A, [blur(photograph.shape, width) for width in (2.45, 2.75)])

    # y has the shape of an image, so x comes back as one.
    result = shr.solve(A, y, eta=eta)
    before, after = (skimage.metrics.normalized_root_mse(photograph, x) for x in (y, result.x))
    print(f"{name}: α = {result.alpha:.3g}, error {before:.3f} before and {after:.3f} after")
    images |= {f"{name}, blurred": y, f"{name}, α = {result.alpha:.2g}": result.x}

save_images(images, options.output)
