"""Computing on the rows of a pytree a few at a time, also under the caller's `vmap`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays.lanes import blank, cycled, padded, row_count, take
from jaxga._jax import jaxprs
from jaxga._jax.batching import any_run, with_vmap_rule
from jaxga._jax.jaxprs import Flat

T = TypeVar("T")
R = TypeVar("R")


def in_batches(compute: Callable[[T], R], rows: T, size: int, in_use: Array | None = None) -> R:
    """`compute(rows)`, on `size` rows at a time. Batches past the first `in_use` rows are blank."""
    count = row_count(rows)
    if count <= size:
        return compute(rows)
    whole, rest = divmod(count, size)
    turns = whole + bool(rest)
    stacked = jax.tree.map(
        lambda leaf: leaf.reshape(turns, size, *leaf.shape[1:]), cycled(rows, turns * size)
    )
    compute = jax.jit(compute, inline=True)

    def short(batch: T) -> R:
        return padded(compute(take(batch, slice(rest))), size)

    def turn(inputs: tuple[Array, T]) -> R:
        number, batch = inputs

        def work() -> R:
            # Inside the loop, the last, shorter batch cannot run beside the others.
            return jax.lax.cond(number < whole, compute, short, batch) if rest else compute(batch)

        if in_use is None:
            return work()
        unused = blank(jax.eval_shape(compute, batch))
        return jax.lax.cond(any_run(number * size < in_use), work, lambda: unused)

    results = jax.lax.map(turn, (jnp.arange(turns), stacked))
    return jax.tree.map(lambda leaf: leaf.reshape(turns * size, *leaf.shape[2:])[:count], results)


def within_limit(compute: Callable[[], R], at_once: int, limit: int | None) -> R:
    """`compute()`, which evaluates `at_once` points at a time.

    Under any `vmap`, only as many runs go together as keep that within `limit`.
    """
    if limit is None or not jaxprs.CAN_RUN:
        return compute()
    # What `compute` closes over may differ from run to run, so it has to become arguments.
    flat, constants, rebuilt = jaxprs.opened(compute)
    # A vmap rule has no reverse derivative, so derivatives go without the limit.
    limited = jax.custom_jvp(lambda *constants: _limited(flat, at_once, limit)(*constants))
    limited.defjvp(lambda primals, tangents: jax.jvp(flat, primals, tangents))
    return rebuilt(limited(*constants))


def _limited(compute: Flat, at_once: int, limit: int) -> Flat:
    def over_runs(runs: int, varies: list[bool], *inputs: Array) -> tuple[list[Array], list[bool]]:
        together = max(1, min(limit // at_once, runs))

        def all_runs(*inputs: Array) -> list[Array]:
            def one_run(own: dict[int, Array]) -> list[Array]:
                return compute(*(own.get(place, shared) for place, shared in enumerate(inputs)))

            varying = {place: array for place, array in enumerate(inputs) if varies[place]}
            return in_batches(jax.vmap(one_run), varying, together)

        results = _limited(all_runs, at_once * together, limit)(*inputs)
        return results, [True] * len(results)

    return with_vmap_rule(compute, over_runs)
