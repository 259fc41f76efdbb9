"""A real fan-beam scan that covers only 90°, with and without total variation and bounds.

    python examples/limited_angle.py htc2022_tb_90deg.mat

The data are from the Helsinki Tomography Challenge 2022 (A. Meaney, F. Silva de Moura and
S. Siltanen, doi 10.5281/zenodo.6984868, CC BY 4.0). The 90° subset is at
github.com/alexdenker/htc2022_LPD.
"""

import numpy as np
from gallery import command_line, save_images

import shr_largescale as shr

# The attenuation of acrylic in a millimetre, from the challenge's scan of a solid disc, and the
# width in millimetres of a detector bin at the axis.
ACRYLIC, BIN = 0.033, 0.1483

parser = command_line(__file__, __doc__, size=256)
parser.add_argument("file", help="a scan of the challenge, in MATLAB format")
options = parser.parse_args()
try:
    scan = shr.imaging.read_scan(options.file)
except (OSError, ValueError) as error:
    parser.error(str(error))
if scan.source_distance is None:
    parser.error(f"{options.file} holds a parallel-beam scan; see tomography.py for those.")

# The challenge's field of view is 512 detector bins across. The projector measures in pixels.
# Bins much finer than a pixel cost time and add nothing, so they are merged.
size, pixel = options.size, 512 / options.size
views, bins = scan.sinogram.shape
merged = max(count for count in range(1, int(max(pixel, 1)) + 1) if bins % count == 0)
sinogram = np.asarray(scan.sinogram, np.float32).reshape(views, -1, merged).mean(axis=2)
distance, spacing = scan.source_distance / pixel, merged / pixel
A = shr.imaging.FanBeam(size, scan.angles, bins // merged, distance, spacing=spacing, dtype="f4")

# No choice of α brings back the edges that no ray ran along: those are missing from the data.
plain = shr.solve(A, sinogram, eta_rel=0.01, rtol=0.01)

# Knowing the object does. It has flat parts, and nothing is thinner than air or denser than
# acrylic. The missing edges settle slowly, and the eye does not need them to the default 1%.
sharp = shr.solve(A, sinogram, penalty="tv", bounds=(0, ACRYLIC * BIN * pixel), rtol=0.03)
print(sharp)

images = {"Sinogram": sinogram, "Tikhonov": plain.x, "Total variation and bounds": sharp.x}
save_images(images, options.output)
