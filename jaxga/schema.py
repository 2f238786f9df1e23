"""Schemas: strings over 0, 1 and *, and their fate in a population of bit strings.

Populations are arrays of shape (..., members, bits), such as `history.population` of a run or a
study over `Bits` with `record="population"`. Results have the leading shape.
"""

from __future__ import annotations

from typing import Any

import numpy as np

__all__ = ["count", "defining_length", "growth_bound", "matches", "mean_fitness", "order"]


def _fixed(schema: str) -> np.ndarray[Any, Any]:
    if not isinstance(schema, str) or not schema or set(schema) - set("01*"):
        raise ValueError(f"a schema is a string over 0, 1 and *, such as '1*0*'; got {schema!r}")
    return np.flatnonzero([symbol != "*" for symbol in schema])


def order(schema: str) -> int:
    """The number of fixed positions."""
    return len(_fixed(schema))


def defining_length(schema: str) -> int:
    """The distance between the outermost fixed positions."""
    fixed = _fixed(schema)
    return int(fixed[-1] - fixed[0]) if len(fixed) else 0


def matches(schema: str, population: Any) -> Any:
    """For each member, whether it is an instance of `schema`."""
    fixed, population = _fixed(schema), np.asarray(population)
    if population.shape[-1:] != (len(schema),) or population.dtype.kind not in "biu":
        raise ValueError(
            f"the schema needs members of {len(schema)} bits, but the population is "
            f"{population.dtype} of shape {population.shape}; use a space of Bits({len(schema)})"
        )
    return (population[..., fixed] == [int(schema[place]) for place in fixed]).all(axis=-1)


def count(schema: str, population: Any) -> Any:
    """The number of instances."""
    return matches(schema, population).sum(axis=-1)


def _total(schema: str, population: Any, fitness: Any) -> Any:
    return np.where(matches(schema, population), fitness, 0).sum(axis=-1, dtype=float)


def mean_fitness(schema: str, population: Any, fitness: Any) -> Any:
    """The instances' mean fitness; NaN where there are none."""
    with np.errstate(invalid="ignore"):
        return _total(schema, population, fitness) / count(schema, population)


def growth_bound(
    schema: str, population: Any, fitness: Any, *, crossover_rate: float, mutation_rate: float
) -> Any:
    """The schema theorem's lower bound on the expected count in the next generation.

    It is `count * f(H) / mean * (1 - p_c * delta / (L - 1)) * (1 - p_m)**order`, and holds for
    selection in proportion to `fitness`, one-point crossover and bit flip.
    """
    fitness = np.asarray(fitness, float)
    if (fitness < 0).any():
        raise ValueError("the bound needs selection weights, which cannot be negative")
    # A population whose weights are all zero is selected uniformly.
    fitness = np.where(fitness.any(axis=-1, keepdims=True), fitness, 1)
    selected = _total(schema, population, fitness) / fitness.mean(axis=-1)
    uncut = 1 - crossover_rate * defining_length(schema) / max(len(schema) - 1, 1)
    return selected * uncut * (1 - mutation_rate) ** order(schema)
