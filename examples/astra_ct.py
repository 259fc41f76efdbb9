"""Tomography with PyLops' CT2D on the ASTRA toolbox. It needs the extra ``astra``."""

import importlib.util

import numpy as np
import pylops
from gallery import command_line, save_images

import shr_largescale as shr

parser = command_line(__file__, __doc__, size=256)
options = parser.parse_args()
if not importlib.util.find_spec("astra"):
    parser.error('this example needs ASTRA: run pip install ".[astra]" in the source folder')
size, rng = options.size, np.random.default_rng(0)


def projector(angles):
    return pylops.medical.CT2D((size, size), 1.0, round(1.42 * size), angles, engine="cpu")


# The stage reaches each angle only to about a tenth of a degree.
nominal, wobble = np.linspace(0, np.pi, 120, endpoint=False), np.radians(0.1)
truth = shr.problems.phantom(size).astype(np.float32)
y = projector(rng.normal(nominal, wobble)) @ truth

# ASTRA works in float32. With float32 data the solver does too, in half the memory.
y += 0.01 * y.max() * rng.standard_normal(y.shape, np.float32)

# We do not know the true angles, but we can draw some that are just as likely.
A = projector(nominal)
eta = shr.estimate_eta(A, projector(rng.normal(nominal, wobble)))
result = shr.solve(A, y, eta=eta)
print(result)

save_images({"Truth": truth, "Sinogram": y, f"α = {result.alpha:.3g}": result.x}, options.output)
