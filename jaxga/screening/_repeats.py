"""Screening out points that are known already."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import cycled, fusion_barrier
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._spaces.genes import Genes
from jaxga.operators import Overview
from jaxga.screening._base import Screening


def _digests(overview: Overview, genes: Genes) -> Array:
    """Two random-looking words for each point, as rows."""
    assert overview.identities is not None
    words = overview.identities(genes)
    salts = np.random.default_rng(0).integers(2**32, size=(2, 1, words.shape[1]), dtype=np.uint32)
    mixed = words + salts
    # The finaliser of MurmurHash3.
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        mixed = (mixed ^ mixed >> shift) * np.uint32(factor)
    return fusion_barrier((mixed ^ mixed >> 16).sum(axis=2, dtype=np.uint32))


@operator
class DropRepeats(Screening):
    """Each child is its first candidate that is a new point; without one, it is dropped.

    A point is new unless it equals a member, one of the `recent` last children since a restart, or
    an earlier candidate of this generation. Points are compared by 64-bit digests, all against all,
    so time and memory grow with `tries * children * (tries * children + recent)`.
    Do not use it under noise, where a repeat tells something new.

    Example:
        >>> import jaxga
        >>> jaxga.GA(screening=jaxga.screening.DropRepeats(tries=8)).screening
        DropRepeats(tries=8, recent=1000)

    Args:
        tries: Candidates for each child.
        recent: How many of the last children to remember.
    """

    tries: int = 4
    recent: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(self, "recent", 0)

    def init(self, overview: Overview) -> PyTree:
        """The digests of the first population, repeated to fill the memory."""
        return cycled(_digests(overview, overview.members.genes).T, self.recent).T

    def adapt(self, key: Array, overview: Overview) -> PyTree:
        """The children's digests push out the oldest."""
        assert overview.children is not None
        newest = _digests(overview, overview.children.genes)
        return jnp.concatenate([newest, overview.memory], axis=1)[:, : self.recent]

    def __call__(self, key: Array, candidates: Genes) -> Array:
        overview, (tries, children) = self.overview, candidates[0].shape[:2]
        own = _digests(overview, tuple(genes.reshape(tries * children, -1) for genes in candidates))
        members = _digests(overview, overview.members.genes)

        def equal(others: Array) -> Array:
            return (own[0, :, None] == others[0]) & (own[1, :, None] == others[1])

        known = equal(members).any(axis=1) | equal(overview.memory).any(axis=1)
        repeats = known | jnp.tril(equal(own), -1).any(axis=1)
        new = ~repeats.reshape(tries, children)
        return jnp.where(new.any(axis=0), new.argmax(axis=0), -1)
