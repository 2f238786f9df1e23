"""Claim: a rising penalty gives 0.3121, with the equality within 2.2e-4, by generation 84."""

import numpy as np
import optax
from _common import panels, save, study

import jaxga

problem = jaxga.problems.constrained_quadratic()
weight = optax.exponential_decay(1.0, 20, 10.0, staircase=True, end_value=1e4)
ga = jaxga.presets.universal(
    population_size=40, crossover_rate=0.5, mutation_rate=0.02, multiple=2
).replace(
    replacement=jaxga.replacement.Plus(parents=5),
    constraint_handling=jaxga.constraints.Penalty(weight),
)
line, hyperbola = problem.constraints
loose = (jaxga.Equality(line.fun, tol=2.2e-4), hyperbola)
runs = study(problem, ga={"penalty": ga, "auto": None}, constraints=loose, max_evals=40 * 85)
print(runs.summary())
for name, values, ax in zip(runs.axes["ga"], runs.scores(), panels(2), strict=True):
    print(
        f"{name}: {np.mean(values < 0.31215):.1%} reach 0.3121, "
        f"{np.mean(values < 0.3135):.1%} are within 0.001"
    )
    ax.hist(values[np.isfinite(values)].clip(0, 0.6), np.linspace(0.31, 0.6, 40))
    ax.set(title=name, xlabel="best feasible value (capped at 0.6)", ylabel="runs")
save("constrained_quadratic")
