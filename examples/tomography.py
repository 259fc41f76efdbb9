"""Parallel-beam tomography when the rotation centre is not quite known.

    python examples/tomography.py                            a 256 × 256 phantom
    python examples/tomography.py tooth.h5 --centre 296.2    a real scan, at 320 × 320

tooth.h5 comes with the TomoPy project (github.com/tomopy/tomopy, BSD licence). Any Data Exchange
file will do.
"""

import numpy as np
from gallery import command_line, save_images
from scans import read_data_exchange

import shr_largescale as shr


def phantom(size, output):
    # The data come from a scanner whose axis is a quarter of a pixel from where A has it, and
    # carry 1% noise. The solver is told η, the size of the error in A, but not the noise level.
    problem = shr.problems.parallel_beam(size, centre_error=0.25, noise=0.01, rng=0)
    result = shr.solve(problem.A, problem.y, eta=problem.eta)
    error = problem.error(result.x)
    print(result)
    print(f"Relative error against the true image: {error:.3f}")
    images = {
        "Truth": problem.x_true,
        "Sinogram": problem.y,
        f"α = {result.alpha:.3g}, error {error:.2f}": result.x,
    }
    save_images(images, output)


def scan(sinogram, angles, centre, size, output):
    bins = sinogram.shape[1]

    def projector(centre):  # the image spans the detector
        return shr.problems.parallel_projector(
            size, angles, bins, centre=centre, spacing=size / bins
        )

    # We trust the centre to a quarter of a detector pixel. η is how much that could change A.
    A = projector(centre)
    eta = shr.estimate_eta(A, (projector(centre + doubt) for doubt in (-0.25, 0.25)))
    result = shr.solve(A, sinogram, eta=eta)
    residual = result.path.residual_norm(result.alpha)[1] / np.linalg.norm(sinogram.compressed())
    print(result)
    print(f"Residual: {residual:.2%} of the data")
    save_images({"Sinogram": sinogram, f"α = {result.alpha:.3g}": result.x}, output)


if __name__ == "__main__":
    parser = command_line(__file__, __doc__, size=None)
    parser.add_argument("file", nargs="?", help="a Data Exchange file")
    parser.add_argument("--centre", type=float, help="rotation centre, in detector pixels from 0")
    parser.add_argument("--slice", type=int, default=0)
    options = parser.parse_args()
    if options.file is None:
        phantom(options.size or 256, options.output)
    else:
        try:
            sinogram, angles = read_data_exchange(options.file, options.slice)
        except (OSError, ValueError) as error:
            parser.error(str(error))
        if options.centre is None or not 0 <= options.centre < sinogram.shape[1]:
            parser.error(f"give --centre, a detector pixel between 0 and {sinogram.shape[1] - 1}")
        scan(sinogram, angles, options.centre, options.size or 320, options.output)
