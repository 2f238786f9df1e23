"""Eight queens: how much does it help to build the rules into the space?"""

from _common import panels, save, study

import jaxga

problem = jaxga.problems.eight_queens()
options = {"target": 28, "max_evals": 20_000}
as_orders = study(problem, ga={"auto": None, "default GA": jaxga.GA()}, **options)
as_rows = study(
    jaxga.problems.Problem(problem.fun, jaxga.Integer(0, 7, shape=8), maximize=True),
    ga={"auto": None, "simple": jaxga.presets.simple(bits=3)},
    **options,
)
for name, runs, ax in zip(
    ("a permutation", "a row for each queen"), (as_orders, as_rows), panels(2), strict=True
):
    print(name, runs.summary(), sep="\n", end="\n\n")
    runs.plot("ecdf", ax=ax).set_title(name)
save("eight_queens")
