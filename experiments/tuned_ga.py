"""From a GA's settings to a paper's table: tune on some BBOB instances, and report on others."""

import sys
from pathlib import Path

import cma
import jax
import numpy as np
from _common import FIGURES, SEEDS, save

import jaxga
from jaxga import Real

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from lshade import LShade

jax.config.update("jax_enable_x64", True)
FUNCTIONS, DIMENSION, BUDGET, RUNS = (1, 3, 6, 8, 10, 15, 17, 21), 5, 5000, min(SEEDS, 15)


def problems(instance: int) -> dict[str, jaxga.problems.Problem]:
    return {f"f{n}": jaxga.problems.bbob(n, DIMENSION, instance) for n in FUNCTIONS}


def pycma_rows(name: str, problem: jaxga.problems.Problem, seed: int) -> list[dict]:
    """A row for each improvement of CMA-ES, which restarts with twice the population."""
    fun, rng, rows, spent, size = (
        jax.jit(jax.vmap(problem.fun)),
        np.random.default_rng(seed),
        [],
        0,
        8,
    )
    while spent + size <= BUDGET:
        options = {
            "bounds": [-5, 5],
            "popsize": size,
            "seed": rng.integers(1, 2**31),
            "verbose": -9,
        }
        search = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, DIMENSION), 2, options)
        while spent + size <= BUDGET and not search.stop():
            points = search.ask()
            values, spent = np.asarray(fun(np.array(points))), spent + size
            search.tell(points, values.tolist())
            if not rows or values.min() < rows[-1]["fun"]:
                rows.append(
                    {
                        "problem": name,
                        "ga": "pycma",
                        "seed": seed,
                        "nfev": spent,
                        "fun": values.min(),
                    }
                )
            if values.min() - problem.optimum < 1e-8:
                return rows
        size *= 2
    return rows


plain = jaxga.GA(
    30,
    selection=jaxga.selection.Tournament(),
    crossover=jaxga.crossover.BlendAlpha(),
    mutation=jaxga.mutation.Gaussian(),
    replacement=jaxga.replacement.Plus(),
)
sample = {
    "crossover.rate": Real(0, 1),
    "crossover.alpha": Real(0, 1.5),
    "mutation.rate": Real(0.01, 1, log=True),
    "mutation.sigma": Real(1e-4, 0.5, log=True),
}
tuning = jaxga.study(problems(1), ga=plain, sample=sample, samples=64, seeds=8, max_evals=BUDGET)
print(tuning.importance(metric="error"))
tuning.plot("importance", metric="error")
save("tuned_importance")

best = min(tuning.ranks(metric="error"), key=lambda row: row["mean_rank"])
settings = {path: best[path] for path in sample}
print(settings)

fresh, gas = problems(11), {"plain": plain, "tuned": plain.replace(settings), "L-SHADE": LShade()}
ours = jaxga.study(fresh, ga=gas, seeds=RUNS, max_evals=BUDGET)
rows = [row for pair in fresh.items() for seed in range(RUNS) for row in pycma_rows(*pair, seed)]
report = jaxga.merge([ours, jaxga.Study.from_table(rows, max_evals=BUDGET)])
print(report.ranks(metric="error"), report.summary(metric="error"), sep="\n\n")
print(report.sel(ga=["plain", "tuned"]).compare(metric="error").note)
report.summary(metric="error").to_latex(FIGURES / "tuned.tex")
report.plot("convergence")
save("tuned")
