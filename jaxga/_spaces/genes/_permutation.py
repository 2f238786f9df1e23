"""Genes that are an ordering of their own indices."""

from __future__ import annotations

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._spaces.genes._kind import GeneKind


class Orderings(GeneKind):
    name = "permutation"
    ordered = False
    _is_alone = True
    _is_quick_to_sample = False
    _suitable: ClassVar = {
        "crossover": "Order or PartiallyMatched",
        "mutation": "Swap or Inversion",
    }

    def sample(self, key: Array, shape: tuple[int, int]) -> Array:
        return jnp.argsort(rng.words(key, shape), axis=1).astype(np.int32)

    def repair(self, genes: Array) -> Array:
        return genes

    def _decode(self, variable: Any, part: Array, widths: np.ndarray) -> Array:
        return part.astype(int)

    def _encode(self, variable: Any, values: Array, widths: np.ndarray) -> Array:
        return jnp.asarray(values, np.int32)

    def _identity(self, variable: Any, part: Array, widths: np.ndarray) -> Array:
        return part

    def _levels(self, variables: list[Any]) -> float:
        return np.inf
