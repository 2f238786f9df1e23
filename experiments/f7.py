"""Claim: the continuous GA, with eight members, reaches -18.53 on F7 in 3 generations."""

from _common import panels, place, save, study

import jaxga

problem = jaxga.problems.f7()
runs = study(problem, ga=jaxga.presets.continuous(population_size=8), generations=100)
place("3 generations", -18.53, runs.history.best[:, 3], maximize=False)
place("100 generations", -18.53, runs.fun, maximize=False)
left, right = panels(2)
runs.plot("ecdf", target=-18.53, ax=left).axvline(
    runs.history.nfev[0, 3], color="black", linestyle=":"
)
jaxga.plot.landscape(problem.fun, runs.run(seed=0), ax=right)
save("f7")
