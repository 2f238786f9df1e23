"""De Jong's six claims about settings, on his functions F1 to F5.

Each claim says that one cell beats others on a measure. It is tested on each function by paired
tests, at 5,050 evaluations (the early measure: 1,000).
"""

from _common import panels, save, study

import jaxga
from jaxga import crossover, scaling, selection

BITS = {"f1": 10, "f2": 12, "f3": 10, "f4": 8, "f5": 17}
CELLS = {
    "base": {},
    **{f"pm {rate}": {"mutation.rate": rate} for rate in (0.005, 0.01, 0.02, 0.1)},
    **{f"pc {rate}": {"crossover.rate": rate} for rate in (0.2, 0.6)},
    "m 200": {"population_size": 200},
    "SUS": {"selection": selection.StochasticUniversal(scaling.Offset())},
    "4 cuts": {"crossover": crossover.KPoint(4)},
}
OTHER_RATES = ["pm 0.005", "pm 0.01", "pm 0.02"]
CLAIMS = [  # The words, the cells said to be better, those said to be worse, and the measure.
    ("on-line is best at pm 0.001", ["base"], [*OTHER_RATES, "pm 0.1"], "online", None),
    ("off-line is worst at pm 0.1", ["base", *OTHER_RATES], ["pm 0.1"], "offline", None),
    ("a larger m helps off-line", ["m 200"], ["base"], "offline", None),
    ("a smaller m helps early on-line", ["base"], ["m 200"], "online", 1000),
    ("pc 0.6 beats 1 on-line", ["pc 0.6"], ["base"], "online", None),
    ("pc 0.6 beats 0.2 off-line", ["pc 0.6"], ["pc 0.2"], "offline", None),
    ("low-variance sampling helps on-line", ["SUS"], ["base"], "online", None),
    ("low-variance sampling helps off-line", ["SUS"], ["base"], "offline", None),
    ("more cuts hurt on-line", ["base"], ["4 cuts"], "online", None),
    ("more cuts hurt off-line", ["base"], ["4 cuts"], "offline", None),
]


def verdict(runs: jaxga.Study, better: list, worse: list, metric: str, evals: int | None) -> str:
    tests = runs.sel(ga=better + worse).compare(metric=metric, max_evals=evals)
    winners = [row["better"] for row in tests if row["a"] in better and row["b"] in worse]
    if any(winner in worse for winner in winners):
        return "no"
    return "unclear" if None in winners else "yes"


verdicts = {}
for (name, bits), ax in zip(BITS.items(), panels(5), strict=True):
    base = jaxga.presets.simple(
        population_size=50, crossover_rate=1, mutation_rate=0.001, bits=bits
    )
    gas = {label: base.replace(changes) for label, changes in CELLS.items()}
    runs = study(getattr(jaxga.problems, name)(), ga=gas, max_evals=5050)
    verdicts[name] = [verdict(runs, *claim[1:]) for claim in CLAIMS]
    runs.plot("distribution", metric="offline", ax=ax).set_title(name.upper())
save("de_jong")

print(f"{'':38}", *(f"{name.upper():8}" for name in verdicts))
for claim, row in zip(CLAIMS, zip(*verdicts.values(), strict=True), strict=True):
    print(f"{claim[0]:38}", *(f"{word:8}" for word in row))
