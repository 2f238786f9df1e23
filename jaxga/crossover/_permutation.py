"""Crossovers for permutations."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.bitsets import count_before, is_among
from jaxga._arrays.lanes import fusion_barrier, take
from jaxga._arrays.ordering import inverse
from jaxga._arrays.segments import segment
from jaxga._core.tree import operator
from jaxga._jax.rows import put
from jaxga.crossover._base import Crossover, mates
from jaxga.operators import Context, Offspring

_Walk = tuple[Array, Array, Array]


class _KeepsSegment(Crossover):
    """Each child keeps a random segment of its own parent, and takes the rest from the mate."""

    kinds = ("permutation",)

    @staticmethod
    def _child(own: Array, mate: Array, start: Array, stop: Array) -> Array:
        raise NotImplementedError

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        start, stop = segment(key, len(parents), parents.shape[2] + 1)
        family = jax.vmap(self._child, in_axes=(0, 0, None, None))
        children = jax.vmap(family)(
            parents, fusion_barrier(mates(parents)), start[:, 0], stop[:, 0]
        )
        return Offspring(children, {"cuts": jnp.concatenate([start, stop], axis=1)})


@operator
class Order(_KeepsSegment):
    """Order crossover (OX), the default for permutations.

    Each of two children keeps a random segment of its own parent. The other items follow in the
    mate's order, both read and placed from the segment's end and wrapping around. It preserves
    relative order, so choose it for tours and sequences.

    Args:
        rate: The probability that a family is crossed rather than copied.

    References:
        Davis (1985), "Applying adaptive algorithms to epistatic domains".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.Order(rate=0.5), mutation=jaxga.mutation.Swap())
    """

    @staticmethod
    def _child(own: Array, mate: Array, start: Array, stop: Array) -> Array:
        size, place = len(own), jnp.arange(len(own), dtype=np.int32)
        missing = fusion_barrier(~is_among(mate, own, (place >= start) & (place < stop)))
        # Both the reading and the placing begin at `stop`, and wrap around.
        skipped = fusion_barrier((missing & (place < stop)).sum(dtype=np.int32))
        turn = count_before(missing) - skipped + jnp.where(place < stop, size - (stop - start), 0)
        places = jnp.where(stop + turn < size, stop + turn, stop + turn - size)
        return put(own, jnp.where(missing, places, size), mate)


@operator
class PartiallyMatched(_KeepsSegment):
    """Partially matched, or partially mapped, crossover (PMX), for permutations.

    Each of two children keeps a random segment of its own parent, and takes the mate's items in the
    other places. An item that the segment already holds is replaced by the one that the mate has in
    its place there, until none clashes. It preserves absolute positions, so choose it for
    assignments.

    Args:
        rate: The probability that a family is crossed rather than copied.

    References:
        Goldberg and Lingle (1985), "Alleles, loci, and the traveling salesman problem".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover={"permutation": jaxga.crossover.PartiallyMatched()})
    """

    @staticmethod
    def _child(own: Array, mate: Array, start: Array, stop: Array) -> Array:
        index, place = jnp.arange(len(own), dtype=np.int32), inverse(own)
        substitute = jnp.where((place >= start) & (place < stop), take(mate, place), index)
        # A substitute may clash in turn. Applying the map to itself doubles the number of
        # substitutions it makes, so log2(n) rounds reach the end of every chain.
        substitute = jax.lax.fori_loop(
            0, len(own).bit_length(), lambda _, step: take(step, step), substitute
        )
        return jnp.where((index >= start) & (index < stop), own, take(substitute, mate))


@operator
class Cycle(Crossover):
    """Cycle crossover (CX), for permutations: every item keeps the place that it has in a parent.

    The places fall into cycles, each of which holds the same items in both parents. Counting the
    cycles by their first places, a child takes the first, third and so on from its own parent, and
    the others from the mate. It draws nothing. Choose it for assignments. For n items, a child
    costs log2(n) passes over them.

    Args:
        rate: The probability that a family is crossed rather than copied.

    References:
        Oliver, Smith and Holland (1987), "A study of permutation crossover operators on the
        traveling salesman problem".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.Cycle(), mutation=jaxga.mutation.Swap())
    """

    kinds = ("permutation",)

    @staticmethod
    def _children(parents: Array) -> Array:
        def look_twice_as_far(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            first, step = carry
            return jnp.minimum(first, take(first, step)), take(step, step)

        size = parents.shape[1]
        place, step = jnp.arange(size, dtype=np.int32), take(inverse(parents[0]), parents[1])
        first = jax.lax.fori_loop(0, size.bit_length(), look_twice_as_far, (place, step))[0]
        is_swapped = take(count_before(first == place), first) % 2 == 1
        return jnp.where(is_swapped, parents[::-1], parents)

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        return jax.vmap(self._children)(parents)


@operator
class EdgeRecombination(Crossover):
    """Edge recombination (ERX), for tours: the child uses the parents' edges wherever it can.

    Both parents are read as closed tours. The child begins with its own parent's first item. It
    goes on to the unvisited neighbour, in either parent, that has the fewest unvisited neighbours
    itself, and at a dead end to any unvisited item. Ties are broken at random. For n items, a child
    takes n steps one after another and costs n**2 in all, so it is the slowest crossover here.

    Args:
        rate: The probability that a family is crossed rather than copied.

    References:
        Whitley, Starkweather and Fuquay (1989), "Scheduling problems and traveling salesmen: the
        genetic edge recombination operator".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.EdgeRecombination())
    """

    kinds = ("permutation",)
    children = 1

    @staticmethod
    def _child(key: Array, parents: Array) -> Array:
        size = parents.shape[1]
        sides = [take(jnp.roll(tour, by), inverse(tour)) for tour in parents for by in (1, -1)]
        edges = jnp.stack(sides, axis=1)
        # An edge that both parents have counts once.
        repeated = jnp.tril(edges[:, :, None] == edges[:, None], -1).any(axis=2)
        edges, item = jnp.where(repeated, -1, edges), jnp.arange(size, dtype=np.int32)

        def visit(carry: _Walk, key: Array) -> tuple[_Walk, Array]:
            here, visited, degree = carry
            visited |= item == here
            is_beside = (take(edges, here)[:, None] == item).any(axis=0)
            degree -= is_beside
            rank = jnp.where(visited, 7, jnp.where(is_beside, degree, 6)).astype(np.uint32)
            there = (rank << 29 | rng.words(key, (size,)) >> 3).argmin().astype(np.int32)
            return (there, visited, degree), here

        start = (parents[0, 0], jnp.zeros(size, bool), (~repeated).sum(axis=1, dtype=np.int32))
        return jax.lax.scan(visit, start, jax.random.split(key, size))[1]

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        return jax.vmap(self._child)(jax.random.split(key, len(parents)), parents)[:, None]
