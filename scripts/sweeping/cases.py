"""The studies that a sweep runs."""

from __future__ import annotations

import itertools
import random
from typing import Any, NamedTuple

import numpy as np

FOR_FRONTS = ("nsga2", "nsga3")
PRESETS = ("universal", "simple", "steady_state", "continuous", *FOR_FRONTS, "auto")
PARTS = ("surrogate", "resampling")
"""Plain GAs with these parts of `auto`, which it uses only for some jobs."""
KINDS = ("real", "integer", "bits", "categorical", "permutation", "mixed")
OBJECTIVES = ("polynomial", "cosine", "matrix")
"""They differ in cost, and so get different options."""
FRONT_STEP = 0.25
"""Several objectives are rounded to this. Else the last bit would break ties between clones."""


class Case(NamedTuple):
    preset: str
    kind: str
    objective: str
    variables: int
    members: int | None
    """None leaves it to the preset."""
    seeds: int
    max_evals: int
    x64: bool = False
    together: bool = False
    """Whether to compile the GA with the objective, however small the job."""


KNOWN_CRASHES = [Case("auto", "real", "polynomial", 10, None, 150, 20_000, together=True)]
"""With AVX-512 and xla_cpu_prefer_vector_width=512, on jaxlib 0.10.2."""


def sample(count: int, seed: int) -> list[Case]:
    """The known crashes, then each preset on each kind of variable in turn, at random sizes."""
    draw = random.Random(seed)
    pairs = list(itertools.product(PRESETS + PARTS, KINDS))
    draw.shuffle(pairs)

    def case(preset: str, kind: str) -> Case:
        # Log-uniform, so that lengths fall on every side of every vector width.
        variables, members, seeds = (
            round(low * (high / low) ** draw.random())
            for low, high in ((2, 130), (6, 100 if preset in FOR_FRONTS else 300), (1, 1500))
        )
        seeds = min(seeds, max(1, 1_000_000 // (members * variables)))
        if preset == "surrogate":
            variables, members, seeds = 2 + variables % 12, 6 + members % 6, 1 + seeds % 40
        way = draw.choice(["together", "together", "as it comes", "tiny"])
        if way == "tiny":
            variables, members, seeds = 2 + variables % 15, 6 + members % 45, 1
        objective, x64 = draw.choice(OBJECTIVES), draw.random() < 0.25
        sizes = variables, members, seeds, 40 * members
        return Case(preset, kind, objective, *sizes, x64, way == "together")

    drawn = itertools.starmap(case, itertools.cycle(pairs))
    return list(itertools.islice(itertools.chain(KNOWN_CRASHES, drawn), count))


def space_of(case: Case) -> Any:
    import jaxga

    n = case.variables
    spaces = {
        "real": [(-2.048, 2.048)] * n,
        "integer": jaxga.Integer(-3, 9, n),
        "bits": jaxga.Bits(n),
        "categorical": jaxga.Categorical(list("abcde"), n),
        "permutation": jaxga.Permutation(n),
    }
    mixed = {**spaces, "real": jaxga.Real(-2.048, 2.048, n)}
    return mixed if case.kind == "mixed" else spaces[case.kind]


def is_inside(kind: str, points: Any) -> bool:
    if kind == "mixed":
        return all(itertools.starmap(is_inside, points.items()))
    if kind == "permutation":
        return bool((np.sort(points) == np.arange(points.shape[-1])).all())
    bounds = {"real": (-2.048, 2.048), "integer": (-3, 9), "bits": (0, 1), "categorical": (0, 4)}
    low, high = np.asarray(bounds[kind], points.dtype)
    return bool(((low <= points) & (points <= high)).all())


def value(case: Case, xp: Any, x: Any) -> Any:
    """The objective, in numpy or jax.numpy, at points of any leading shape."""
    if case.kind == "mixed":
        x = xp.concatenate([x[kind] for kind in sorted(x)], axis=-1)
    n = x.shape[-1]
    if case.kind != "real":
        x = x / 8 - np.linspace(0, 1, n)
    if case.objective == "polynomial":
        head, tail = x[..., :-1], x[..., 1:]
        cost = xp.sum(100 * (head**2 - tail) ** 2 + (1 - head) ** 2, axis=-1)
    elif case.objective == "cosine":
        cost = xp.sum(x**2 - 10 * xp.cos(2 * np.pi * x) + 10, axis=-1)
    else:
        weights = np.random.default_rng(0).normal(size=(n, 160)) / n
        cost = xp.sum(xp.tanh(x @ weights + 0.3) ** 2, axis=-1)
    if case.preset in FOR_FRONTS:
        both = xp.stack([cost, xp.sum((x - 1) ** 2 * np.linspace(1, 2, n), axis=-1)], axis=-1)
        return xp.round(both / FRONT_STEP) * FRONT_STEP
    return cost


def ga_of(case: Case) -> Any:
    import jaxga

    if case.preset == "surrogate":
        return jaxga.GA(case.members, screening=jaxga.screening.Surrogate(16, 40))
    if case.preset == "resampling":
        return jaxga.GA(case.members, resampling=jaxga.Resampling())
    size = {} if case.members is None else {"population_size": case.members}
    ga = getattr(jaxga.presets, case.preset)(**size)
    if case.kind not in ("permutation", "mixed") or isinstance(ga.crossover, dict):
        return ga
    # The classical presets have no operators of their own for permutations.
    return ga.replace(
        crossover={ga.mutation.kinds[0]: ga.crossover, "permutation": jaxga.crossover.Order()},
        mutation={ga.mutation.kinds[0]: ga.mutation, "permutation": jaxga.mutation.Swap()},
    )
