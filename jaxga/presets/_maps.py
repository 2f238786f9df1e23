"""Algorithms that fill a map of elites."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from jax.typing import ArrayLike

from jaxga._algorithms.elites.archive import batch_for
from jaxga._algorithms.elites.cells import as_cells
from jaxga._algorithms.elites.cma_mae import CmaMae
from jaxga._algorithms.elites.map_elites import MapElites
from jaxga._core.types import Rate
from jaxga._engine.algorithm import Algorithm
from jaxga.crossover import Line


def _common(population_size: int | None, features: Any, cells: Any) -> dict[str, Any]:
    return {
        "population_size": batch_for if population_size is None else population_size,
        "cells": None if features is None and cells is None else as_cells(features, cells),
    }


def map_elites(
    population_size: int | None = None,
    *,
    sigma: Rate = None,
    line_sigma: Rate = 0.2,
    features: Sequence[tuple[float, float]] | ArrayLike | None = None,
    cells: Sequence[int] | int | None = None,
) -> Algorithm:
    """MAP-Elites, for `illuminate`: each child comes from elites that are drawn uniformly.

    Real and integer variables get `crossover.Line`. The others get uniform or order crossover in
    some families, and a change or so in each child. As in a `GA`, `replace` sets another
    `crossover`, `mutation` or `coding`, but it takes no operator that learns.

    Args:
        population_size: Children in a generation. None means from 16 to 512, by the budget.
        sigma: Of `crossover.Line`.
        line_sigma: Of `crossover.Line`. 0 leaves a Gaussian mutation, as in the first MAP-Elites.
        features: With `cells`, as for `illuminate`; only to drive it by `ask` and `tell`, or by
            `step`. The features are then the `aux`.
        cells: See `features`.

    Returns:
        An `Algorithm` for any space.

    References:
        Mouret and Clune (2015), "Illuminating search spaces by mapping elites".

    Example:
        >>> import jaxga
        >>> ga = jaxga.presets.map_elites().replace({"mutation.bits.rate": 0.1})
    """
    ga = MapElites(**_common(population_size, features, cells))
    return ga.replace({"crossover.real": Line(sigma, line_sigma)})


def cma_mae(
    population_size: int | None = None,
    *,
    emitters: int | None = None,
    sigma: Rate = None,
    learning_rate: Rate = 0.01,
    threshold: Rate = None,
    features: Sequence[tuple[float, float]] | ArrayLike | None = None,
    cells: Sequence[int] | int | None = None,
) -> Algorithm:
    """CMA-MAE, for `illuminate`: several CMA-ES that are drawn to cells which have had few visits.

    Each cell has a threshold, which moves toward the values that pass it. Each emitter is a
    `crossover.Covariance` that ranks its children by their gain over their cells' thresholds. One
    that has converged starts again at a random elite. Unlike in the paper, the covariance also
    learns from the worse children, and that elite is a cell's best point, not its latest.

    Args:
        population_size: Children in a generation, of all emitters. None means from 16 to 512.
        emitters: It must divide `population_size`. None gives each about 32 children.
        sigma: The first standard deviation, as a share of each range; without bounds, in spreads.
            None means 0.05 of a range, or one spread.
        learning_rate: Of the thresholds. At 0 it only optimises, and at 1 it is CMA-ME.
        threshold: Each cell's first one: a value so poor that any elite is better. None takes the
            first population's worst, and goes further by its size: to 0, if it is above 0 and
            values are maximised.
        features: As for `map_elites`.
        cells: As for `map_elites`.

    Returns:
        An `Algorithm` for any space without permutations.

    References:
        Fontaine and Nikolaidis (2023), "Covariance matrix adaptation MAP-annealing".

    Example:
        >>> import jaxga
        >>> ga = jaxga.presets.cma_mae(540, emitters=15, threshold=0)
    """
    rates = {"sigma": sigma, "learning_rate": learning_rate, "threshold": threshold}
    return CmaMae(**_common(population_size, features, cells), emitters=emitters, **rates)
