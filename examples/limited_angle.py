"""A real fan-beam scan that covers only 90°, with and without a smoothness prior.

    python examples/limited_angle.py htc2022_tb_90deg.mat

The data are from the Helsinki Tomography Challenge 2022 (A. Meaney, F. Silva de Moura and
S. Siltanen, doi 10.5281/zenodo.6984868, CC BY 4.0). The 90° subset is at
github.com/alexdenker/htc2022_LPD.
"""

from gallery import command_line, save_images
from scans import read_helsinki

import shr_largescale as shr

parser = command_line(__file__, __doc__, size=256)
parser.add_argument("file", help="a scan of the challenge, in MATLAB format")
options = parser.parse_args()
try:
    sinogram, angles, distance = read_helsinki(options.file)
except ValueError as error:
    parser.error(str(error))

# The challenge's field of view is 512 detector bins across. The projector measures in pixels.
size, bins = options.size, sinogram.shape[1]
spacing = size / 512


def projector(shift):
    centre = (bins - 1) / 2 + shift
    return shr.problems.fan_projector(
        size, angles, bins, distance * spacing, centre=centre, spacing=spacing
    )


# Allow the rotation axis to be a quarter of a bin off the middle.
A = projector(0)
eta = shr.estimate_eta(A, map(projector, (-0.25, 0.25)))
plain = shr.solve(A, sinogram, eta=eta)
print(plain)

# The disc is acrylic with holes, so it is smooth nearly everywhere. A prior says so. No choice of
# α brings back the edges that no ray ran along: those are missing from the data.
smooth = shr.solve(A, sinogram, eta=eta, prior=shr.smoothness_prior(A.dims, length=2))

images = {"Sinogram": sinogram, f"α = {plain.alpha:.3g}": plain.x, "With a prior": smooth.x}
save_images(images, options.output)
