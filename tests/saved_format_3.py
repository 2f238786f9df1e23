"""The calls behind the files in tests/formats/3, which were written by running this."""

import sys
from pathlib import Path

import numpy as np
from climbers import Climbers
from saved_format_2_features import BITS, BOX, CASES, noisy, weighted

import jaxga
from jaxga.algorithms import Restarting, Screened

OWN = Restarting(Screened(Climbers(4), jaxga.screening.DropRepeats(2, 4)))
ES, X0 = jaxga.presets.es(4), {"w": np.ones(2, np.float16), "scale": 3}
GROWING, RESAMPLING = CASES["growth"][0], CASES["resampling"][0]


@jaxga.operator
class Even(jaxga.Variable):
    def decode(self, genes):
        return 2 * (4.99 * genes[0]).astype(int)

    def encode(self, value):
        return (value / 2 + 0.5) / 5


def run(folder, generations):
    return jaxga.minimize(noisy, BITS, ga=RESAMPLING, generations=generations, checkpoint=folder)


def write(folder):
    run(folder / "checkpoint", 3).save(folder / "result.npz")
    (folder / "checkpoint" / "lock-0").unlink()
    RESAMPLING.ask(1, RESAMPLING.init(0, BITS, noisy))[1].save(folder / "resampling.npz")
    GROWING.ask(1, GROWING.init(0, BITS, weighted))[1].save(folder / "growing.npz")
    state = OWN.ask(1, OWN.tell(0, OWN.init(0, BOX), np.arange(4)))[1]
    OWN.tell(2, OWN.ask(2, state, another=True)[1], np.ones(4), batch=1).save(folder / "late.npz")
    jaxga.study(abs, Even(), ga=jaxga.GA(4), generations=1, seeds=2).save(folder / "study.npz")
    write_unbounded(folder)
    write_tuning(folder)
    write_map(folder)


def bowl(x, key):
    return (x["w"] ** 2).sum() * x["scale"]


def write_unbounded(folder):
    ES.step(1, ES.init(0, fun=bowl, x0=X0), bowl)[0].save(folder / "unbounded.npz")


def optimizer(folder):
    space = {"on": jaxga.Categorical(["no", "yes"]), "w": jaxga.When(jaxga.Simplex(2), on="yes")}
    return jaxga.Optimizer(space, fidelity=(1, 3), max_evals=12, checkpoint=folder)


def write_tuning(folder):
    search = optimizer(folder / "tuning")
    for number in range(5):
        search.tell(search.ask(), number, aux={"n": number})
    search.add({"on": "yes", "w": [0.25, 0.75]}, -1.0)
    search.ask()
    search.result().save(folder / "tuning.npz")
    (folder / "tuning" / "trials.lock").unlink(missing_ok=True)


def illuminate(folder, generations):
    options = {"features": [(-6, 6)], "cells": 3, "generations": generations, "checkpoint": folder}
    return jaxga.illuminate(lambda x: (x @ x, x[0]), BOX, ga=jaxga.presets.cma_mae(4), **options)


def write_map(folder):
    illuminate(folder / "map", 2).save(folder / "map.npz")
    (folder / "map" / "lock-0").unlink()


if __name__ == "__main__":
    write(Path(sys.argv[1]))
