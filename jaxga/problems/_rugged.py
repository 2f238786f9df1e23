"""Hard problems on bits, generated or from the user's arrays."""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core.checks import number, whole_number
from jaxga._spaces.conditions import Inequality
from jaxga._spaces.variables import Bits
from jaxga.problems._base import Problem, _are_given, _generator, _given, _square

_MOST_TABLE_CELLS = 10**8
_WIDEST_EXACT_TORUS = 10


def _indices(name: str, values: ArrayLike, limit: int | None = None) -> np.ndarray:
    rows = _given(name, values, None, None)
    if (rows % 1 != 0).any() or rows.min() < 0 or (limit is not None and rows.max() >= limit):
        below = "" if limit is None else f", below {limit}"
        raise ValueError(f"{name} must hold the indices of bits, counted from 0{below}")
    return rows.astype(np.int32)


def traps(n: int = 100, k: int = 5, *, seed: int = 0, blocks: ArrayLike | None = None) -> Problem:
    """Deceptive traps: each block of k bits with u ones scores k if u = k, else k - 1 - u.

    Every single flip leads away from the optimum, so a search must find out which bits form a
    block. They are shuffled over the string.

    Args:
        n: The number of bits, a multiple of `k`.
        k: The bits in a block.
        seed: Which shuffle.
        blocks: Your own: the indices of each block's bits, a row for each block.

    Returns:
        A problem whose maximum is the size of all the blocks, where all bits are 1.

    References:
        Deb and Goldberg (1993), "Analyzing deception in trap functions".

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.traps(10, k=5)
        >>> int(problem.fun(problem.x)), int(problem.fun(0 * problem.x))
        (10, 8)
    """
    if blocks is None:
        n, k = whole_number("the number of bits", n, 1), whole_number("k", k, 1)
        if n % k:
            raise ValueError(f"{n} bits make no whole blocks of {k}; use {n + -n % k}")
        blocks = _generator(seed).permutation(n).reshape(-1, k)
    rows = _indices("blocks", blocks)
    length, k = int(rows.max()) + 1, rows.shape[1]

    def trap_score(bits: Array) -> Array:
        ones = jnp.asarray(bits)[rows].sum(axis=1)
        return jnp.where(ones == k, k, k - 1 - ones).sum()

    return Problem(trap_score, Bits(length), rows.size, np.ones(length, int), maximize=True)


def nk_landscape(
    n: int = 50,
    k: int = 3,
    *,
    seed: int = 0,
    neighbours: ArrayLike | None = None,
    tables: ArrayLike | None = None,
) -> Problem:
    """Kauffman's NK landscape: the mean of n random tables, each read by one bit and k others.

    Args:
        n: The number of bits.
        k: How many others, drawn at random, each bit's table reads. More make it more rugged.
        seed: Which instance.
        neighbours: Your own: for each of n tables, the indices of all the bits that it reads.
        tables: Your own, of shape (n, 2**bits read). The first bit read is the most significant.

    Returns:
        A problem to maximise, whose optimum is not known.

    References:
        Kauffman and Weinberger (1989), "The NK model of rugged fitness landscapes and its
        application to maturation of the immune response".

    Example:
        >>> import numpy as np, jaxga
        >>> problem = jaxga.problems.nk_landscape(neighbours=[[1], [0]], tables=[[0, 2], [4, 0]])
        >>> float(problem.fun(np.array([0, 1])))
        3.0
    """
    if not _are_given(neighbours=neighbours, tables=tables):
        n, k = whole_number("the number of bits", n, 1), whole_number("k", k)
        number("k", k, 0, min(n - 1, int(math.log2(_MOST_TABLE_CELLS / n)) - 1))
        random = _generator(seed)
        offsets = [[0, *(1 + random.permutation(n - 1)[:k])] for _ in range(n)]
        neighbours = (np.arange(n)[:, None] + offsets) % n
        tables = random.uniform(size=(n, 2 ** (k + 1)))
    n = len(_given("neighbours", neighbours, None, None))  # type: ignore[arg-type]
    rows = _indices("neighbours", neighbours, n)  # type: ignore[arg-type]
    values = _given("tables", tables, n, 2 ** rows.shape[1])  # type: ignore[arg-type]
    places = 2 ** np.arange(rows.shape[1], dtype=np.int32)[None, ::-1]

    def nk_score(bits: Array) -> Array:
        return jnp.asarray(values)[
            np.arange(n), (jnp.asarray(bits)[rows] * places).sum(axis=1)
        ].mean()

    return Problem(nk_score, Bits(n), maximize=True)


def _ground_energy(right: np.ndarray, down: np.ndarray) -> float:
    """By dynamic programming over the rows of a torus, for every first row at once."""
    side = len(right)
    spins = 1 - 2 * (np.arange(2**side)[:, None] >> np.arange(side) & 1)
    within = -((spins * np.roll(spins, -1, axis=1)) @ right.T).astype(np.float32)
    # Flipping all spins changes nothing, so half of the first rows will do.
    least = np.where(np.eye(2 ** (side - 1), 2**side), 0, np.inf).astype(np.float32)
    for row in range(side):
        least += within[:, row]
        for column, coupling in enumerate(down[row].tolist()):
            pairs = least.reshape(len(least), -1, 2, 2**column)
            least = np.minimum(pairs - coupling, pairs[:, :, ::-1] + coupling).reshape(least.shape)
    return float(least.diagonal().min())


def spin_glass(n: int = 100, *, seed: int = 0, couplings: ArrayLike | None = None) -> Problem:
    """An Ising spin glass: the energy `-sum(J[i, j] s[i] s[j])` over pairs, with `s = 2 x - 1`.

    In a generated instance the spins stand on a square torus, and each is coupled to its four
    neighbours by +1 or -1.

    Args:
        n: The number of spins, a square from 9 on.
        seed: Which instance.
        couplings: Your own J, a symmetric array of shape (n, n). Each pair counts once.

    Returns:
        A problem to minimise. Its optimum is computed for a torus of up to 100 spins.

    Example:
        >>> import numpy as np, jaxga
        >>> problem = jaxga.problems.spin_glass(couplings=[[0, -2], [-2, 0]])
        >>> float(problem.fun(np.array([0, 1])))
        -2.0
    """
    optimum = None
    if couplings is None:
        n = whole_number("the number of spins", n, 9)
        if (side := math.isqrt(n)) ** 2 != n:
            raise ValueError(f"{n} spins make no square; use {side**2} or {(side + 1) ** 2}")
        bonds, spin = 2 * _generator(seed).randint(2, size=(2, side, side)) - 1, np.arange(n)
        beside = [np.roll(spin.reshape(side, side), -1, axis).ravel() for axis in (1, 0)]
        first, second, strength = np.tile(spin, 2), np.concatenate(beside), bonds.ravel() * 1.0
        optimum = _ground_energy(*bonds) if side <= _WIDEST_EXACT_TORUS else None
    else:
        table = _square("couplings", couplings)
        if not np.allclose(table, table.T):
            raise ValueError("couplings must be symmetric; from one triangle J, pass J + J.T")
        first, second = np.nonzero(np.triu(table, 1))
        n, strength = len(table), table[first, second]

    def energy(bits: Array) -> Array:
        bits = jnp.asarray(bits)
        return jnp.where(bits[first] == bits[second], -strength, strength).sum()

    return Problem(energy, Bits(n), optimum)


def _best_load(values: np.ndarray, weights: np.ndarray, capacity: float) -> float | None:
    """By dynamic programming, if the weights are whole numbers and the table is small enough."""
    if (weights % 1 != 0).any() or weights.min() < 0 or len(weights) * capacity > _MOST_TABLE_CELLS:
        return None
    best = np.zeros(int(capacity) + 1)
    for value, weight in zip(values, weights.astype(int), strict=True):
        if weight < len(best):
            best[weight:] = np.maximum(best[weight:], best[: len(best) - weight] + value)
    return float(best[-1])


def knapsack(
    n: int = 100,
    *,
    seed: int = 0,
    values: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    capacity: float | None = None,
) -> Problem:
    """The 0-1 knapsack: the value of the items taken, whose weight must not exceed the capacity.

    In a generated instance, values and weights are independent whole numbers from 1 to 1,000.

    Args:
        n: The number of items.
        seed: Which instance.
        values: Your own, one for each item.
        weights: Your own, one for each item.
        capacity: None means a quarter of all the weight.

    Returns:
        A problem to maximise under its `constraints`. Its optimum is computed if the weights are
        whole numbers, and the items times the capacity are at most 1e8.

    Example:
        >>> import jaxga
        >>> jaxga.problems.knapsack(values=[6, 5, 5], weights=[3, 2, 2], capacity=4).optimum
        10.0
    """
    if not _are_given(values=values, weights=weights):
        shape = (2, whole_number("the number of items", n, 1))
        values, weights = _generator(seed).randint(1, 1001, size=shape)
    worth = _given("values", values, None)  # type: ignore[arg-type]
    load = _given("weights", weights, len(worth))  # type: ignore[arg-type]
    limit = float(load.sum() / 4 if capacity is None else capacity)
    number("capacity", limit, 0)

    def total_value(taken: Array) -> Array:
        return jnp.where(taken, worth, 0).sum()

    def excess_weight(taken: Array) -> Array:
        return jnp.where(taken, load, 0).sum() - limit

    optimum, fits = _best_load(worth, load, limit), Inequality(excess_weight)
    return Problem(total_value, Bits(len(worth)), optimum, maximize=True, constraints=(fits,))
