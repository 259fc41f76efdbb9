"""Tomography split by angles over MPI ranks. It needs the extra ``mpi``.

mpiexec -n 2 python examples/mpi_tomography.py
"""

import numpy as np
from gallery import command_line, save_images

import shr_largescale as shr

parser = command_line(__file__, __doc__, size=256)
options = parser.parse_args()
try:
    import pylops_mpi
    from mpi4py import MPI
except ImportError:
    parser.error('this example needs pylops-mpi: run pip install ".[mpi]" in the source folder')
comm, size = MPI.COMM_WORLD, options.size

# Each rank builds the projector and the data for its own share of the angles, and no more.
angles = np.array_split(np.linspace(0, np.pi, 180, endpoint=False), comm.size)[comm.rank]
share = shr.problems.parallel_beam(size, angles, rng=comm.rank)

A = pylops_mpi.MPIVStack([share.A])
lengths = comm.allgather(share.y.size)
y = pylops_mpi.DistributedArray(sum(lengths), local_shapes=lengths)
y[:] = share.y.ravel()

# For operators stacked on top of each other, the squares of their errors add, at worst.
eta = comm.allreduce(share.eta**2) ** 0.5

# Every rank makes the same call and gets the same α. Only rank 0 draws the progress bar.
result = shr.solve(A, y, eta=eta, show=True)

# MPIVStack keeps a copy of x on every rank.
if comm.rank == 0:
    print(result)
    x = result.x.local_array.reshape(size, size)
    images = {"Truth": share.x_true, "Rank 0's sinogram": share.y, f"α = {result.alpha:.3g}": x}
    save_images(images, options.output)
