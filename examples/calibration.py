"""Deblur a photograph whose blur was guessed 25% too wide: as it is, with η, and calibrated."""

import warnings

import numpy as np
import scipy.ndimage
import skimage
from gallery import command_line, save_images

import shr_largescale as shr

parser = command_line(__file__, __doc__, size=200)
options = parser.parse_args()


def gaussian(width):
    psf = np.exp(-(np.hypot(*np.ogrid[-9:10, -9:10]) ** 2) / (2 * width**2))
    return psf / psf.sum()


# The lens blurs a finer scene than the camera's pixels show. Its width is 1.6 of them.
scene, frame = skimage.data.camera() / 255, np.s_[12 : 12 + options.size, 16 : 16 + options.size]
truth, blurred = (
    skimage.transform.downscale_local_mean(image, 2)[frame]
    for image in (scene, scipy.ndimage.gaussian_filter(scene, 2 * 1.6))
)
blurred = np.random.default_rng(0).normal(blurred, 0.002)

guess = gaussian(2.0)
eta = shr.estimate_eta(*(shr.imaging.Blur(blurred.shape, psf) for psf in (guess, gaussian(1.6))))
with warnings.catch_warnings():
    warnings.simplefilter("ignore", shr.FitWarning)  # which would tell us to pass refine=True
    images = {
        "blurred": blurred,
        "the guess": shr.deblur(blurred, guess).x,
        "the guess with η": shr.deblur(blurred, guess, eta=eta).x,
    }
result = shr.deblur(blurred, guess, refine=True)
images["calibrated"] = result.x
print(result)

titles = [
    f"{name}, error {skimage.metrics.normalized_root_mse(truth, x):.3f}"
    for name, x in images.items()
]
print(*titles, sep="\n")
save_images(dict(zip(titles, images.values(), strict=True)), options.output)
