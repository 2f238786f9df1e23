"""Functions with a rule of their own for `vmap`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._jax.lookup import find

_custom_vmap = find("jax.custom_batching", "custom_vmap")


def with_vmap_rule(plain: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    """`plain`, mapped by `rule(size, which arguments are batched, *arguments)`.

    The fallback is JAX's usual rule, so `rule` may change only the cost.
    """
    if _custom_vmap is None:
        return plain
    function = _custom_vmap(plain)
    function.def_vmap(rule)
    return function


any_run: Callable[[Array], Array] = with_vmap_rule(
    lambda flag: flag, lambda size, batched, flag: (any_run(flag.any()), False)
)
"""Whether a flag holds in any run of any enclosing `vmap`; in the fallback, in this run."""

given_any = with_vmap_rule(
    lambda flag: jnp.ones_like(flag) if _custom_vmap else flag,
    lambda size, batched, flag: (flag, True),
)
"""A flag that is known to hold in some run. For a lone run, XLA then sees a constant."""


def by_batch_size(
    few: Callable[..., Array], many: Callable[..., Array], most: int
) -> Callable[..., Array]:
    """`few`, but `many` under a `vmap` of over `most` runs. The two must give the same values."""

    def rule(size: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        axes = tuple(0 if own else None for own in batched)
        return jax.vmap(many if size > most else few, axes)(*arrays), True

    return with_vmap_rule(few, rule)
