"""Quality diversity: published problems, and speed beside pyribs and QDax."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np


def _projection(x: Any, xp: Any) -> Any:
    clipped = xp.where(abs(x) <= 5.12, x, 5.12 / xp.where(x == 0, 1, x))
    return clipped.reshape(*x.shape[:-1], 2, -1).sum(axis=-1)


def sphere(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """Fontaine and others (2020). Each of these takes one point, or rows of them."""
    return 100 * (1 - ((x - 2.048) ** 2).mean(axis=-1) / 7.168**2), _projection(x, xp)


def rastrigin(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    def height(z: Any) -> Any:
        return z**2 + 10 - 10 * xp.cos(2 * np.pi * z)

    return 100 * (1 - height(x - 2.048).mean(axis=-1) / height(-7.168)), _projection(x, xp)


def arm(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """Cully and others (2015): reach each place with joints that are bent as evenly as can be."""
    angles = xp.cumsum(x, axis=-1)
    tip = xp.stack([xp.cos(angles).sum(axis=-1), xp.sin(angles).sum(axis=-1)], axis=-1)
    return 100 * (1 - x.var(axis=-1)), tip


class Problem(NamedTuple):
    """All have 100 variables that start at 0, and a grid of 100 x 100."""

    fun: Callable
    reach: float
    spread: float

    @property
    def options(self) -> dict[str, Any]:
        ranges = [(-self.reach, self.reach)] * 2
        start = {"x0": np.zeros(100, np.float32), "x0_spread": self.spread}
        return {"features": ranges, "cells": (100, 100), "maximize": True, **start}


PROBLEMS = {
    "sphere": Problem(sphere, 256, 0.5),
    "rastrigin": Problem(rastrigin, 256, 0.5),
    "arm": Problem(arm, 100, 0.1),
}
