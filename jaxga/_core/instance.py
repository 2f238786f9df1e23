"""An objective made of a formula and its numbers, so that many can share one program."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxga._core.types import PyTree


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """`formula(x, data)` as a function of `x`. In a search, `data` is traced, as `args` are."""

    formula: Callable[[Array, PyTree], Array]
    data: PyTree
    name: str

    def __post_init__(self) -> None:
        vars(self)["__qualname__"] = self.name

    def __call__(self, x: ArrayLike) -> Array:
        return self.formula(jnp.asarray(x), jax.tree.map(jnp.asarray, self.data))

    def __repr__(self) -> str:
        return self.name
