"""Applying the user's repair function to new points."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays.lanes import choose
from jaxga._core import guards
from jaxga._core.types import PyTree
from jaxga._evaluation import calls
from jaxga._spaces.genes import Genes
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga._spaces.variables import AbstractVariable, Constant
from jaxga.constraints import Repair


def repaired(repair: Repair | None, space: Space, points: PyTree) -> PyTree:
    """A batch of points after the repair function, if there is one."""
    if repair is None:
        return points

    def clip(variable: AbstractVariable, old: Array, new: PyTree) -> Array:
        rule = "it must return a point of the space"
        new = guards.reshaped("the repair function", new, old.shape, rule).astype(old.dtype)
        return variable._nearest(new)

    def searched_part(x: PyTree) -> PyTree:
        fixed = repair.fun(space.view(x))
        return space.map(lambda v, old, new: old if isinstance(v, Constant) else new, x, fixed)

    with calls.tracing("repair function", None):
        return space.canonical(space.map(clip, points, jax.vmap(searched_part)(points)))


def with_repairs(
    repair: Repair | None, genome: Genome, genes: Genes, points: PyTree
) -> tuple[Genes, PyTree]:
    """The repaired points, with new genes for those that moved."""
    fixed = repaired(repair, genome.space, points)
    if fixed is points:
        return genes, points
    columns = zip(genome.space.columns(points), genome.space.columns(fixed), strict=True)
    moved = functools.reduce(jnp.logical_or, ((old != new).any(axis=1) for old, new in columns))
    return choose(moved, genome.encode(fixed), genes), fixed
