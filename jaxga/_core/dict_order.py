"""The order of the keys in the user's dicts, which JAX sorts whenever it rebuilds a pytree."""

from __future__ import annotations

import collections
from collections.abc import Callable, Hashable, Iterator

import jax

from jaxga._core.types import PyTree

Orders = tuple[tuple[str, tuple[Hashable, ...]], ...]
"""For each dict whose keys are not sorted, its path and its keys."""


def _children(tree: PyTree) -> list[tuple[jax.tree_util.KeyPath, PyTree]]:
    named = jax.tree.leaves_with_path(tree, is_leaf=lambda child: child is not tree)
    return [(path, child) for path, child in named if path]


def orders_of(tree: PyTree, is_leaf: Callable[[object], bool] = lambda _: False) -> Orders:
    def walk(node: PyTree, at: str) -> Iterator[tuple[str, tuple[Hashable, ...]]]:
        if is_leaf(node):
            return
        if type(node) in (dict, collections.defaultdict) and list(node) != sorted(node):
            yield at, tuple(node)
        for path, child in _children(node):
            yield from walk(child, at + jax.tree_util.keystr(path))

    return tuple(walk(tree, ""))


def in_order(tree: PyTree, orders: Orders, at: str = "") -> PyTree:
    """A copy of `tree` whose dicts have those orders, wherever it has such dicts."""
    if not any(path.startswith(at) for path, _ in orders) or not (children := _children(tree)):
        return tree
    structure = jax.tree.structure(tree, is_leaf=lambda child: child is not tree)
    inner = [in_order(child, orders, at + jax.tree_util.keystr(path)) for path, child in children]
    copy, keys = jax.tree.unflatten(structure, inner), dict(orders).get(at, ())
    if isinstance(copy, dict) and set(keys) >= set(copy):
        for key in filter(copy.__contains__, keys):
            copy[key] = copy.pop(key)
    return copy


def leaves_in_order(tree: PyTree) -> Iterator[tuple[jax.tree_util.KeyPath, PyTree]]:
    """`jax.tree.leaves_with_path`, with each dict read in its own order."""
    if jax.tree_util.all_leaves([tree]):
        yield (), tree
        return
    children = _children(tree)
    if isinstance(tree, dict):
        children = [((jax.tree_util.DictKey(key),), child) for key, child in tree.items()]
    for path, child in children:
        yield from (((*path, *rest), leaf) for rest, leaf in leaves_in_order(child))
