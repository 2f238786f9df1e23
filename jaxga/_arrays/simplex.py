"""Points spread evenly over the unit simplex, after Das and Dennis (1998)."""

from __future__ import annotations

import itertools
import math

import numpy as np


def lattice(corners: int, steps: int) -> np.ndarray:
    """All points whose coordinates are multiples of 1 / `steps`, and sum to 1."""
    cuts = np.array(list(itertools.combinations_with_replacement(range(steps + 1), corners - 1)))
    return np.diff(cuts, prepend=0, append=steps) / steps


def _most_steps(corners: int, points: int) -> int:
    return next(
        steps for steps in itertools.count() if math.comb(corners + steps, steps + 1) > points
    )


def spread(corners: int, points: int) -> np.ndarray:
    """At most so many points, but at least the corners.

    A lattice with fewer steps than corners lies wholly on the boundary, so it gets a second one of
    half the size inside, as in Deb and Jain (2014).
    """
    if corners == 1:
        return np.ones((1, 1))
    steps = max(_most_steps(corners, points), 1)
    outer = lattice(corners, steps)
    if steps >= corners or not (inner := _most_steps(corners, points - len(outer))):
        return outer
    return np.concatenate([outer, (lattice(corners, inner) + 1 / corners) / 2])
