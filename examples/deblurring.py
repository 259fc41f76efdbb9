"""Deblur a photograph, in grey and in colour, with a point spread function that is too wide.

A camera's frame is cut from a larger scene, so light from outside is blurred into it. The example
takes such a frame of your image, or else of NASA's portrait of Eileen Collins (public domain, from
scikit-image), and restores it. With --blurred, your image is itself the frame to restore.
"""

import math

import numpy as np
import scipy.signal
import skimage
from gallery import command_line, save_images

import shr_largescale as shr

parser = command_line(__file__, __doc__, size=512)
parser.add_argument("image", nargs="?", help="a picture of your own, such as a PNG, JPEG or TIFF")
parser.add_argument("--width", type=float, default=2.6, help="guessed σ of the blur, in pixels")
parser.add_argument("--blurred", action="store_true", help="restore it as it is, at its own size")
options = parser.parse_args()
if options.blurred and not options.image:
    parser.error("--blurred needs an image")
if not 0 < options.width < math.inf:
    parser.error("--width must be above 0")
rng = np.random.default_rng(0)
reach = math.ceil(4.5 * options.width)


def gaussian(width, dimensions):
    """Length 1 along a third axis keeps the colours from mixing."""
    radius = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    psf = np.exp(-(radius**2) / (2 * width**2))
    return np.expand_dims(psf / psf.sum(), tuple(range(2, dimensions)))


def restore(y):
    # We doubt the width by 6% either way. That doubt becomes η.
    psfs = [gaussian(factor * options.width, 2) for factor in (1, 0.94, 1.06)]
    A, *others = (shr.imaging.Blur(y.shape[:2], psf) for psf in psfs)
    colours = -1 if y.ndim == 3 else None
    result = shr.deblur(y, psfs[0], channel_axis=colours, eta=shr.estimate_eta(A, others))
    return result.x, result.alpha


def read(path):
    """Return the picture as a grey or an RGB array of floats, without any alpha channel."""
    try:
        picture = skimage.util.img_as_float64(skimage.io.imread(path))
    except (OSError, ValueError) as error:
        parser.error(f"cannot read {path}: {error}")
    if picture.ndim == 2:
        return picture
    if picture.ndim != 3 or picture.shape[2] > 4:
        parser.error(f"{path} has shape {picture.shape}; pass one grey or colour picture")
    return picture[..., :3] if picture.shape[2] >= 3 else picture[..., 0]


picture = read(options.image) if options.image else skimage.data.astronaut() / 255
if not options.blurred:
    scale = (options.size + 2 * reach) / min(picture.shape[:2])
    picture = skimage.transform.resize(picture, np.round(scale * np.array(picture.shape[:2])))
versions = {"Grey": picture}
if picture.ndim == 3:
    versions = {"Grey": skimage.color.rgb2gray(picture), "Colour": picture}

images = {}
for name, scene in versions.items():
    y = scene
    if not options.blurred:
        # The camera's blur is 4% narrower than our guess, and it adds noise. We know neither.
        y = scipy.signal.fftconvolve(scene, gaussian(options.width / 1.04, scene.ndim), "valid")
        y += 0.005 * rng.standard_normal(y.shape)
    x, alpha = restore(y)
    report = f"{name}: α = {alpha:.3g}"
    if not options.blurred:
        truth = scene[reach:-reach, reach:-reach]
        before, after = (skimage.metrics.normalized_root_mse(truth, image) for image in (y, x))
        report += f", error {before:.3f} before and {after:.3f} after"
    print(report)
    images |= {f"{name}, blurred": y, f"{name}, α = {alpha:.2g}": x}

save_images(images, options.output)
