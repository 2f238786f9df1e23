"""The calls behind the files in tests/formats/2, which were written by running this."""

import sys
from pathlib import Path

import numpy as np

import jaxga

SPACE = {"x": jaxga.Real(-1, 1, 2), "kind": jaxga.Categorical(["a", None])}
GA = jaxga.GA(
    4, screening=jaxga.screening.DropRepeats(2, 4), restart=jaxga.Restart(growth=2, max_growths=1)
)


def cost(x):
    return (x["x"] ** 2).sum(), {"first": x["x"][0]}


def run(folder, generations):
    options = {"has_aux": True, "generations": generations, "checkpoint": folder}
    return jaxga.minimize(jaxga.host(cost), SPACE, ga=GA, **options)


DISCRETE = {
    "pick": jaxga.Subset(12, 3),
    "order": jaxga.Permutation(5),
    "kinds": jaxga.Categorical(["a", "b", "c"], 2),
    "size": jaxga.Integer(1, 99, log=True),
    "share": jaxga.Real(0, 1, step=0.25),
}


def costly(folder, max_evals):
    options = {"max_evals": max_evals, "checkpoint": folder, "x0": {"x": [0.5, 0.5], "kind": "a"}}
    return jaxga.minimize(jaxga.host(cost), SPACE, has_aux=True, x0_spread=0.5, **options)


def fronts(seeds, **options):
    problems = {"four": jaxga.problems.dtlz2(4, objectives=4), "two": jaxga.problems.zdt1(2)}
    ga = jaxga.presets.nsga3(population_size=4)
    return jaxga.study(problems, ga=ga, generations=1, seeds=seeds, **options)


def write(folder):
    fronts(1, checkpoint=folder / "fronts").save(folder / "fronts.npz")
    for lock in folder.glob("fronts/*/lock-0"):
        lock.unlink()
    ga = jaxga.presets.nsga3(population_size=4)
    ga.tell(0, ga.init(0, SPACE), np.eye(4)).save(folder / "nsga3.npz")
    costly(folder / "costly", 12)
    (folder / "costly" / "lock-0").unlink()
    auto = jaxga.presets.auto(population_size=4)
    state = auto.tell(0, auto.init(0, SPACE, noisy=True), np.arange(4))
    auto.ask(1, state)[1].save(folder / "noisy.npz")
    state = auto.tell(0, auto.init(0, DISCRETE, max_evals=400), np.arange(4), np.arange(4) - 1)
    auto.ask(1, state)[1].save(folder / "discrete.npz")
    run(folder / "checkpoint", 2).save(folder / "result.npz")
    (folder / "checkpoint" / "lock-0").unlink()
    options = {"generations": 1, "seeds": 2, "has_aux": True, "record": "trials"}
    jaxga.study(cost, SPACE, ga=jaxga.GA(4), **options).save(folder / "study.npz")
    points, state = GA.ask(0, GA.init(0, SPACE))
    state = GA.tell(0, state, np.arange(4), aux={"first": points["x"][:, 0]})
    GA.ask(1, state)[1].save(folder / "state.npz")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
