"""Claims: the schema theorem's bound, and the four outcomes of the minimal deceptive problem."""

import jax
import jax.numpy as jnp
import numpy as np
from _common import SEEDS, panels, save

import jaxga
from jaxga import schema

left, right = panels(2)

rates = {"crossover_rate": 0.6, "mutation_rate": 0.01}
onemax = jaxga.problems.onemax(20)
options = {"maximize": True, "seeds": SEEDS, "record": "population"}
history = jaxga.study(
    onemax.fun, onemax.space, ga=jaxga.presets.simple(**rates), generations=20, **options
).history
for pattern in ("11" + "*" * 18, "1" + "*" * 18 + "1", "0000" + "*" * 16):
    counts = schema.count(pattern, history.population)[:, 1:]
    bounds = schema.growth_bound(pattern, history.population, history.population_fun, **rates)[
        :, :-1
    ]
    margin = (counts - bounds).mean(axis=0).min()
    print(
        f"{pattern}: mean count - bound >= {margin:.2f}; "
        f"single steps under the bound: {np.mean(counts < bounds):.0%}"
    )
    (line,) = left.plot(range(1, 21), counts.mean(axis=0), label=pattern)
    left.plot(range(1, 21), bounds.mean(axis=0), ":", color=line.get_color())
left.set(xlabel="generation", ylabel="mean count (dotted: bound)")
left.legend(fontsize="small", frameon=False)


def deceptive(bits: jax.Array, fitness: jax.Array) -> jax.Array:
    return jnp.asarray(fitness)[2 * bits[0] + bits[1]]


def infinite_population(fitness: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The share of 11 in each of 600 generations, by the exact recursion."""
    path = []
    for _ in range(600):
        q = fitness * shares / (fitness @ shares)
        shares = q + 0.6 * (q[0] * q[3] - q[1] * q[2]) * np.array([-1, 1, 1, -1])
        path.append(shares[3])
    return np.array(path)


FITNESS = {"type I": np.array([1, 1.05, 0, 1.1]), "type II": np.array([1, 0.9, 0.5, 1.1])}
STARTS = {"equal": [0.25] * 4, "unequal": [0.7, 0.1, 0.1, 0.1]}
SIZES = (20, 100, 500)
for start, shares in STARTS.items():
    wins = []
    for size in SIZES:
        runs = jaxga.study(
            deceptive,
            jaxga.Bits(2),
            ga=jaxga.presets.simple(population_size=size, mutation_rate=0).replace(mutation=None),
            x0=np.repeat(
                [[0, 0], [0, 1], [1, 0], [1, 1]],
                np.rint(np.multiply(shares, size)).astype(int),
                axis=0,
            ),
            grid={"args": FITNESS},
            generations=600,
            maximize=True,
            seeds=SEEDS,
        )
        wins.append((schema.count("11", runs.population) > size / 2).mean(axis=1))
    for kind, share in zip(FITNESS, np.transpose(wins), strict=True):
        print(
            f"{kind}, {start} start: 11 wins",
            *(f"{s:.1%} at m = {m};" for s, m in zip(share, SIZES, strict=True)),
        )
        path = infinite_population(FITNESS[kind], np.array(shares))
        print(f"  infinite population: its share ends at {path[-1]:.3f}, least {path.min():.2g}")
        right.semilogx(SIZES, share, "o-", label=f"{kind}, {start}")
right.set(xlabel="population size", ylabel="share of runs that 11 wins")
right.minorticks_off()
right.set_xticks(SIZES, map(str, SIZES))
right.legend(fontsize="small", frameon=False)
save("schemas")
