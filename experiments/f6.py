"""Claims: what five variants of the simple GA reach on F6, with 100 members in 40 generations."""

from _common import place, save, study

import jaxga
from jaxga import crossover, replacement, scaling

problem = jaxga.problems.f6()


def variant(crossover_rate: float, mutation_rate: float, changes: dict) -> jaxga.GA:
    ga = jaxga.presets.simple(population_size=100, mutation_rate=mutation_rate, bits=problem.bits)
    return ga.replace({**changes, "crossover.rate": crossover_rate})


scaled = {"selection.scaling": scaling.Linear(2)}
gas = {
    "plain": variant(0.65, 0.004, {}),
    "scaling": variant(0.75, 0.004, scaled),
    "scaling, uniform": variant(0.45, 0.005, {**scaled, "crossover": crossover.Uniform()}),
    "one elite": variant(0.65, 0.004, {"replacement": replacement.Elitist(1)}),
    "mu + lambda": variant(0.75, 0.01, {"replacement": replacement.Plus()}),
}
claims = [[0.961], [0.9903], [0.9936], [0.9628], [0.9628, 0.9999]]

runs = study(problem, ga=gas, generations=40)
ax = runs.plot("distribution")
for row, (name, claimed) in enumerate(zip(gas, claims, strict=True), 1):
    for claim in claimed:
        # The claims have four decimals, and most sit on the rings' own heights.
        place(name, claim, runs.sel(ga=name).fun.astype(float).round(4))
        ax.plot(claim, row, "r*")
print(runs.compare(baseline="plain"))
save("f6")
