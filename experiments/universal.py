"""Claims: 1/L is a safe mutation rate and above ln(10)/L is too much; at equal cost, more
generations beat a larger population.
"""

from _common import panels, save, study

import jaxga

LENGTH = 320
rates = {f"{k}/L": k / LENGTH for k in (0.25, 0.5, 1, 2.3, 4, 8, 16, 32)}
sizes = [10, 25, 50, 100, 250]

axes = iter(panels(4))
for name in ("sphere", "rastrigin"):
    problem = getattr(jaxga.problems, name)()
    for grid in ({"mutation.rate": rates}, {"population_size": sizes}):
        runs = study(problem, ga=jaxga.presets.universal(), grid=grid, max_evals=5000)
        print(name, runs.summary(), runs.compare().note.splitlines()[0], sep="\n", end="\n\n")
        runs.plot("distribution", ax=next(axes)).set_title(name)
save("universal")
