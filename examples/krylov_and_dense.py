"""The Krylov path and a full SVD, side by side, on a problem small enough for both."""

import matplotlib.pyplot as plt
from gallery import command_line, save

import shr_largescale as shr

options = command_line(__file__, __doc__, size=48).parse_args()
problem = shr.problems.parallel_beam(options.size, 60, centre_error=0.1, noise=0.02, rng=0)

krylov = shr.solve(problem.A, problem.y, problem.eta)
dense = shr.dense.solve(problem.A, problem.y, problem.eta)

# Each path applies further rules to the work that it has already done. The bracket from the
# Krylov run should hold the α from the SVD.
print(f"{'rule':8}{'bracket':>20}{'dense α':>10}{'error':>8}{'steps so far':>14}")
for rule in ("auto", "hd-sh1", "hr-sh2", "qo-sh1", "qo"):
    result = krylov.path.apply(rule)
    exact = dense.path.apply(result.rule)
    bracket = "[{:.4g}, {:.4g}]".format(*result.alpha_bracket)
    error = problem.error(result.x)
    print(f"{rule:8}{bracket:>20}{exact.alpha:10.4g}{error:8.3f}{result.iterations:14}")

figure, axes = plt.subplot_mosaic("abcd;eeee", figsize=(14, 7), layout="constrained")
shr.plot.functional(krylov, axes["a"]).set_title("Krylov: tight where it matters")
shr.plot.functional(dense, axes["b"]).set_title("SVD")
shr.plot.bracket(krylov, axes["c"]).set_title("The bracket closes")
shr.plot.lcurve(dense, axes["d"]).set_title("L-curve")
shr.plot.solutions(krylov, axes["e"])
save(figure, options.output)
