"""Claim: the simple GA reaches 0.994 on the tenth power in 10 generations."""

from _common import place, save, study

import jaxga

runs = study(jaxga.problems.tenth_power(), ga=jaxga.presets.simple(), generations=10)
place("10 generations", 0.994, runs.fun)
runs.plot().axhline(0.994, color="black", linestyle=":")
save("tenth_power")
