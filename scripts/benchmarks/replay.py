"""A race replayed on costs that are already known, so that hundreds of races are cheap."""

from __future__ import annotations

import numpy as np

from jaxga._analysis import racing


def seeds_raced(costs: np.ndarray) -> np.ndarray:
    """The seeds that each cell would get, from the costs of every cell and seed."""
    made, seeds = np.full(len(costs), costs.shape[1]), 0
    while (seeds := racing.next_look(seeds)) < costs.shape[1]:
        cells = np.flatnonzero(made > seeds)
        made[cells[~racing.survivors(costs[cells, :seeds])]] = seeds
    return made
