"""The calls behind tests/formats/2/features, which commit 15bd58e wrote by running this.

Each case has a checkpoint and a waiting state from the middle of a run, and what that release made
of them when it went on. The objectives give whole numbers, so most cases repeat on any machine.
"""

import shutil
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxga
from jaxga import Islands, Resampling, Restart, presets, replacement, screening

BITS, BOX = jaxga.Bits(12), [(-5.0, 5.0)] * 2
MIDDLE, END = 9, 20


def weighted(bits):
    return bits @ np.arange(1, 13)


def noisy(bits, key):
    return weighted(bits) + jax.random.randint(key, (), -3, 4)


def bowl(x):
    return jnp.sum((x - 1) ** 2)


PLAIN = jaxga.GA(4, replacement=replacement.Plus())
RESTART, ISLANDS = Restart(patience=1), Islands(2, interval=3)
CASES = {
    "islands": (PLAIN.replace(islands=ISLANDS, restart=RESTART), weighted, BITS),
    "growth": (PLAIN.replace(restart=Restart(0.5, growth=2, max_growths=2)), weighted, BITS),
    "resampling": (PLAIN.replace(islands=ISLANDS, resampling=Resampling(interval=4)), noisy, BITS),
    "surrogate": (PLAIN.replace(screening=screening.Surrogate(4, remembers=16)), bowl, BOX),
    "auto": (presets.auto(population_size=6), bowl, BOX),
    "noisy_auto": (presets.auto(population_size=6), noisy, BITS),
}
CLASSICAL = {
    name: getattr(presets, name)(population_size=8)
    for name in ("universal", "simple", "steady_state", "continuous")
}


def run(name, folder, **options):
    ga, fun, space = CASES[name]
    return jaxga.minimize(fun, space, ga=ga, generations=END, checkpoint=folder, **options)


def steps(name, state, numbers):
    ga, fun, _ = CASES[name]
    for number in numbers:
        state = ga.step(number, state, fun)[0]
    return state


def study(folder, **options):
    gas = {name: CASES[name][0] for name in ("islands", "resampling")}
    return jaxga.study(noisy, BITS, ga=gas, generations=END, seeds=2, checkpoint=folder, **options)


def classical():
    return jaxga.study(bowl, BOX, ga=CLASSICAL, generations=5, seeds=3)


def write(folder):
    def finish(call, own):
        call(shutil.copytree(own / "checkpoint", own / "copy")).save(own / "result.npz")
        shutil.rmtree(own / "copy")
        (own / "checkpoint" / "lock-0").unlink()

    for name, (ga, fun, space) in CASES.items():
        own = folder / name
        run(name, own / "checkpoint", callback=lambda progress: progress.nit == MIDDLE)
        finish(lambda copy, name=name: run(name, copy), own)
        state = steps(name, ga.init(0, space, fun), range(1, MIDDLE))
        ga.ask(MIDDLE, state)[1].save(own / "waiting.npz")
        steps(name, state, range(MIDDLE, END)).save(own / "later.npz")
    looks = iter(range(99))
    study(folder / "study" / "checkpoint", callback=lambda _: next(looks) == 1)
    finish(study, folder / "study")
    classical().save(folder / "classical.npz")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
