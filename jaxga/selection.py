"""Selection: which members become parents.

Pass one as `GA(selection=...)`. `Tournament` is the default and suits most problems; `Roulette` is
the classical choice. A selection fills an array of member indices with one row for each family, the
group of parents that one crossover works on.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering, rng
from jaxga._arrays.choosing import choice, search
from jaxga._arrays.lanes import take
from jaxga._core.checks import check_number, check_size, check_type
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga.operators import Learner, Pool
from jaxga.scaling import Linear, Scaling

__all__ = [
    "ByViolation",
    "EachMember",
    "FromTop",
    "Random",
    "Roulette",
    "Selection",
    "Shuffled",
    "StochasticUniversal",
    "Tournament",
    "Truncation",
]


class Selection:
    """The base of all selections. Subclass it and define `__call__` to write your own.

    Choose through `pool.draw` or `pool.eligible`, so that `Truncation` and `constraints.Reject` can
    restrict who breeds.

    Example:
        >>> import jaxga
        >>> @jaxga.operator
        ... class OneSire(jaxga.selection.Selection):
        ...     def __call__(self, key, pool, shape):
        ...         return pool.draw(key, shape).at[:, 0].set(pool.order[0])
        >>> ga = jaxga.GA(selection=OneSire())
    """

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        """Choose the parents for one generation.

        Args:
            key: A JAX random key.
            pool: The members to choose from. Higher fitness is better.
            shape: The number of families, and the number of parents in each.

        Returns:
            The parents' indices in the population, in that shape.
        """
        raise NotImplementedError


def _counting(shape: tuple[int, int]) -> Array:
    """0, 1, 2 and so on, row by row."""
    return jnp.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)


@operator
class _ByWeight(Selection):
    scaling: Scaling = Linear()

    def __post_init__(self) -> None:
        check_type(self, "scaling", Scaling, self.scaling)


@operator
class Roulette(_ByWeight):
    """Roulette-wheel, or fitness-proportionate, selection.

    Each parent is drawn independently, member i with probability `w[i] / sum(w)`. It is the
    textbook method; `StochasticUniversal` has the same expected counts with less variance.

    Args:
        scaling: Turns fitness into the weights w; see `jaxga.scaling`.

    References:
        Goldberg (1989), *Genetic Algorithms in Search, Optimization, and Machine Learning*.

    Example:
        >>> import jax, jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([0.0, 5.0, 0.0]))
        >>> roulette = jaxga.selection.Roulette(jaxga.scaling.Offset())
        >>> roulette(jax.random.key(0), pool, (1, 2)).tolist()  # Only member 1 has any weight.
        [[1, 1]]
    """

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        weights = self.scaling.weights(pool)
        return choice(key, shape[0] * shape[1], weights).reshape(shape)


@operator
class StochasticUniversal(_ByWeight):
    """Stochastic universal sampling (SUS): one spin of a wheel with equally spaced pointers.

    Among n parents, member i appears `n * w[i] / sum(w)` times, rounded up or down, and the parents
    are paired at random. Choose it over `Roulette` to lose fewer good members by chance.

    Args:
        scaling: Turns fitness into the weights w; see `jaxga.scaling`.

    References:
        Baker (1987), "Reducing bias and inefficiency in the selection algorithm".

    Example:
        >>> import jax, jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 3.0]))
        >>> sampling = jaxga.selection.StochasticUniversal(jaxga.scaling.Offset())
        >>> sorted(sampling(jax.random.key(0), pool, (2, 2)).ravel().tolist())
        [0, 1, 1, 1]
    """

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        spin_key, shuffle_key = rng.split(key)
        count = shape[0] * shape[1]
        wheel = jnp.cumsum(self.scaling.weights(pool))
        shuffled = ordering.ranks(rng.words(shuffle_key, (count,))).astype(float)
        pointers = (shuffled + 1 - jax.random.uniform(spin_key)) / count
        return search(wheel, wheel[-1] * jnp.minimum(pointers, 1)).reshape(shape)


@operator
class Tournament(Selection):
    """Tournament selection: each parent is the best of `size` members drawn with replacement.

    Only the order of the fitness values matters, so it needs no scaling. It is the default.

    Args:
        size: The number of entrants. More of them favour the best more; 1 is uniform selection.

    References:
        Goldberg and Deb (1991), "A comparative analysis of selection schemes used in genetic
        algorithms".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(selection=jaxga.selection.Tournament(size=4))
    """

    size: int = 2

    def __post_init__(self) -> None:
        check_size(self, "size", 1)

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        entrants = pool.draw(key, (self.size, *shape))
        fitness = take(pool.fitness, entrants)
        if self.size == 2:
            return jnp.where(fitness[1] > fitness[0], entrants[1], entrants[0])
        return jnp.take_along_axis(entrants, fitness.argmax(axis=0)[None], axis=0)[0]


@operator
class Random(Selection):
    """Uniform selection: each parent is drawn with replacement, whatever its fitness.

    Use it inside `Truncation`, or where the replacement favours the better members, as
    `replacement.Plus` does.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(selection=jaxga.selection.Random(), replacement=jaxga.replacement.Plus())
    """

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        return pool.draw(key, shape)


@operator
class ByViolation(Selection, Learner):
    """Of two random members, the one that violates the constraints less, or else the first.

    Values play no part, but a member without one loses. Without constraints or failures it equals
    `Random`. It is NSGA-III's selection (Jain and Deb, 2014).

    Example:
        >>> import jaxga
        >>> jaxga.presets.nsga3().selection
        ByViolation()
    """

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        members, (first, second) = self.overview.members, pool.draw(key, (2, *shape))
        violation = 0 if members.infeasibility is None else members.infeasibility
        faults = jnp.where(members.finite | (violation > 0), violation, jnp.inf)
        return jnp.where(take(faults, second) < take(faults, first), second, first)


@operator
class Shuffled(Selection):
    """Random pairing without replacement: no member breeds again until all have bred.

    Fitness plays no part. It is the selection to use with `replacement.Crowding`.

    Example:
        >>> import jax, jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 4.0, 2.0, 3.0]))
        >>> sorted(jaxga.selection.Shuffled()(jax.random.key(0), pool, (2, 2)).ravel().tolist())
        [0, 1, 2, 3]
    """

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        size = len(pool.fitness)
        # Random sort keys. Members past `pool.size` get 0 and all others more, so those sort last.
        sort_keys = rng.words(key, (size,)) | np.uint32(1)
        shuffled = ordering.order(jnp.where(jnp.arange(size) < pool.size, sort_keys, np.uint32(0)))
        return pool.member(take(shuffled, _counting(shape) % pool.size))


@operator
class FromTop(Selection):
    """Pairing from top to bottom: the best with the second, the third with the fourth, and so on.

    If more parents are needed, it starts from the top again. Nothing is random, which makes a run
    easy to follow by hand. It is usually put inside `Truncation`.

    References:
        Haupt and Haupt (2004), *Practical Genetic Algorithms*, second edition.

    Example:
        >>> import jax, jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 4.0, 2.0, 3.0]))
        >>> jaxga.selection.FromTop()(jax.random.key(0), pool, (3, 2)).tolist()
        [[1, 3], [2, 0], [1, 3]]
    """

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        return take(pool.order, _counting(shape) % pool.size)


@operator
class Truncation(Selection):
    """Truncation selection: only the best `fraction` of the members may breed.

    Choose it for a strong pressure that does not depend on the scale of the fitness.

    Args:
        fraction: The share of the population that may breed, rounded up to at least one member.
        among: The selection that picks the parents from those members.

    References:
        Mühlenbein and Schlierkamp-Voosen (1993), "Predictive models for the breeder genetic
        algorithm I. Continuous parameter optimization".

    Example:
        >>> import jax, jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 4.0, 2.0, 3.0]))
        >>> best_half = jaxga.selection.Truncation(0.5, among=jaxga.selection.FromTop())
        >>> best_half(jax.random.key(0), pool, (2, 2)).tolist()
        [[1, 3], [1, 3]]
    """

    fraction: Rate = 0.5
    among: Selection = Random()

    def __post_init__(self) -> None:
        check_number(self, "fraction", 0, 1)
        check_type(self, "among", Selection, self.among)

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        # Shrunk a little, so that rounding error in a product such as 0.1 * 30 keeps 3, not 4.
        kept = jnp.ceil(self.fraction * len(pool.fitness) * (1 - 1e-6)).astype(np.int32)
        return self.among(key, Pool(pool.fitness, jnp.clip(kept, 1, pool.size)), shape)


@operator
class EachMember(Selection):
    """Each member in turn is the first parent of a family, as in differential evolution.

    Use it with `replacement.OneToOne` and a crossover that makes one child, so that every member is
    challenged by a child of its own.

    Args:
        mates: The selection that picks the other parents of each family.

    Example:
        >>> import jax, jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 4.0, 2.0]))
        >>> with_best = jaxga.selection.EachMember(mates=jaxga.selection.Truncation(0.1))
        >>> with_best(jax.random.key(0), pool, (3, 2)).tolist()
        [[0, 1], [1, 1], [2, 1]]
    """

    mates: Selection = Random()

    def __post_init__(self) -> None:
        check_type(self, "mates", Selection, self.mates)

    def __call__(self, key: Array, pool: Pool, shape: tuple[int, int]) -> Array:
        first = pool.member(_counting((shape[0], 1)) % pool.size)
        if shape[1] == 1:
            return first
        mates = self.mates(key, pool, (shape[0], shape[1] - 1))
        return jnp.concatenate([first, mates.astype(np.int32)], axis=1)
