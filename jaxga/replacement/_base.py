"""The replacement protocol."""

from __future__ import annotations

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga.operators import Contest, Places


class Replacement:
    """The base of all replacements. Subclass it and define `__call__` to write your own.

    Define `places` too, unless m children compete with all m parents.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> @jaxga.operator
        ... class BestOfAll(jaxga.replacement.Replacement):
        ...     def __call__(self, key, contest):
        ...         fitness = jnp.concatenate([contest.parents, contest.children])
        ...         return jnp.argsort(-fitness)[: len(contest.parents)]
        >>> ga = jaxga.GA(replacement=BestOfAll())
    """

    _ranks_any_points: ClassVar[bool] = False
    """Whether it has an order of its own for points that are no children, as earlier trials."""

    def places(self, size: int) -> Places:
        """Say what one generation must breed.

        Args:
            size: The population size.

        Returns:
            How many children to breed, and how many parents may survive or must mutate.

        Raises:
            ValueError: If the settings do not suit this size.
        """
        return Places(children=size, survivors=size)

    def __call__(self, key: Array, contest: Contest) -> Array | slice:
        """Choose the next generation.

        Args:
            key: A JAX random key.
            contest: The fitness of the parents and of the children, higher being better.

        Returns:
            m indices into the parents followed by the children, or a slice that selects m.
        """
        raise NotImplementedError


def child_indices(contest: Contest) -> Array:
    return len(contest.parents) + jnp.arange(len(contest.children), dtype=np.int32)
