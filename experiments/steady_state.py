"""Claim: the steady-state GA beats the classic one, thanks to scaling and midpoint crossover.

Each of the two is taken away in turn. The shifted problem moves the optimum off the box's centre,
toward which midpoint crossover pulls.
"""

import dataclasses

import numpy as np
from _common import panels, save, study

import jaxga

full = jaxga.presets.steady_state()
gas = {
    "steady_state": full,
    "simple": jaxga.presets.simple(population_size=50),
    "no scaling": full.replace({"selection.scaling": jaxga.scaling.Offset()}),
    "no midpoint": full.replace(crossover=jaxga.crossover.KPoint()),
}
centred = jaxga.problems.rastrigin()
shifted = dataclasses.replace(centred, fun=lambda x: centred.fun(x - np.linspace(-4, 4, 10)))

for name, problem, ax in zip(("centred", "shifted"), (centred, shifted), panels(2), strict=True):
    runs = study(problem, ga=gas, max_evals=4550)
    print(f"Rastrigin, {name}", runs.compare(baseline="steady_state"), sep="\n", end="\n\n")
    runs.plot(ax=ax).set_title(f"Rastrigin, {name}")
save("steady_state")
