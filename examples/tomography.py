"""Parallel-beam tomography, with the rotation centre and α found from the data.

    python examples/tomography.py             a 256 × 256 phantom
    python examples/tomography.py tooth.h5    a real scan, at its full 640 × 640

tooth.h5 comes with the TomoPy project (github.com/tomopy/tomopy, BSD licence). Any Data Exchange
file will do.
"""

import numpy as np
from gallery import command_line, save_images

import shr_largescale as shr


def phantom(size, centre, output):
    # The scanner's axis is 2.3 bins off the middle, and its data carry 1% noise. We tell neither.
    angles = np.radians(np.arange(180))
    problem = shr.problems.parallel_beam(size, angles, centre_error=2.3, noise=0.01, rng=0)
    result = shr.reconstruct(problem.y, angles, size=size, centre=centre)
    error = problem.error(result.x)
    print(result)
    print(f"Relative error against the true image: {error:.3f}")
    images = {
        "Truth": problem.x_true,
        "Sinogram": problem.y,
        f"α = {result.alpha:.3g}, error {error:.2f}": result.x,
    }
    save_images(images, output)


def real_scan(path, index, size, centre, output):
    scan = shr.imaging.read_scan(path)
    bins = scan.sinogram.shape[-1]
    size = size or bins
    # With this spacing the picture spans the detector, whatever its size.
    result = shr.reconstruct(scan, slices=index, size=size, spacing=size / bins, centre=centre)
    print(scan)
    print(result)
    print(f"Residual: {result.residual:.2%} of the data")
    sinogram = scan.sinogram[:, index] if scan.sinogram.ndim == 3 else scan.sinogram
    title = f"Centre {result.centre:.1f}, α = {result.alpha:.3g}"
    save_images({"Sinogram": np.ma.masked_invalid(sinogram), title: result.x}, output)


if __name__ == "__main__":
    parser = command_line(__file__, __doc__, size=None)
    parser.add_argument("file", nargs="?", help="a Data Exchange file")
    parser.add_argument("--centre", type=float, help="rotation centre, in detector pixels from 0")
    parser.add_argument("--slice", type=int, default=0)
    options = parser.parse_args()
    try:
        if options.file is None:
            phantom(options.size or 256, options.centre, options.output)
        else:
            real_scan(options.file, options.slice, options.size, options.centre, options.output)
    except (OSError, ValueError) as error:
        parser.error(str(error))
