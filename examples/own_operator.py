"""Your own operator, written as two functions: undoing the lag of a slow thermometer."""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import scipy.signal
from gallery import command_line, save

import shr_largescale as shr

options = command_line(__file__, __doc__, size=2000).parse_args()
n, rng = options.size, np.random.default_rng(0)
time = np.linspace(0, 100, n)


def thermometer(lag):
    """The reading relaxes toward the temperature with a time constant of ``lag`` seconds."""
    keep = np.exp(-time[1] / lag)

    def forward(x):
        return scipy.signal.lfilter([1 - keep], [1, -keep], x)

    def adjoint(y):  # the same filter, run backward in time
        return forward(y[::-1])[::-1]

    return pylops.FunctionOperator(forward, adjoint, n, n)


temperature = 4.0 * (abs(time - 25) < 8) + 6 * np.exp(-(((time - 65) / 3) ** 2))
reading = thermometer(8.0) @ temperature + 0.1 * rng.standard_normal(n)

# The logger dropped some samples. A masked entry gets zero weight.
reading[rng.random(n) < 0.05] = np.nan
reading = np.ma.masked_invalid(reading)

# The data sheet says 8.3 ± 0.5 s. The solver checks the adjoint as it runs, and would say so if
# the two functions did not match.
A = thermometer(8.3)
eta = shr.estimate_eta(A, [thermometer(7.8), thermometer(8.8)])
result = shr.solve(A, reading, eta=eta, prior=shr.smoothness_prior(n, length=n / 100), show=True)

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot(time, reading, color="0.7", label="reading")
ax.plot(time, temperature, "k:", label="truth")
ax.plot(time, result.x, label=f"recovered, α = {result.alpha:.2g}")
ax.set(xlabel="time (s)", ylabel="temperature rise (K)")
ax.legend()
save(figure, options.output)
