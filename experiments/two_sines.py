"""Claim: ten members reach 31.17 on the two sines in 10 generations, and 37.76 in 100."""

from _common import place, save, study

import jaxga

problem = jaxga.problems.two_sines()
ga = jaxga.presets.simple(
    population_size=10, crossover_rate=0.5, mutation_rate=0.01, bits=problem.bits
)
runs = study(problem, ga=ga, generations=100)
place("10 generations", 31.17, runs.history.best[:, 10])
place("100 generations", 37.76, runs.fun)
runs.plot().plot(runs.history.nfev[0, [10, 100]], [31.17, 37.76], "k*")
save("two_sines")
