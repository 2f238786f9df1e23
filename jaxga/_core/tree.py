"""Frozen dataclasses that are pytrees: numbers are leaves, sizes and modes are static."""

from __future__ import annotations

import dataclasses
import functools
import numbers
import re
import types
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeGuard, TypeVar, dataclass_transform

import jax
import numpy as np

from jaxga._core.types import PyTree, UserFunction

T = TypeVar("T")

STATIC = {"static": True}
"""Field metadata: the value is part of the compiled program."""
ASIDE = {"aside": True}
"""Field metadata: the value is no part of the pytree, and transformations reset it to None."""
ADDED = {"added": True}
"""Field metadata: newer than the first release, so at its default it is left out of `settings`.

That keeps older checkpoints matching the calls that wrote them.
"""

UNDESCRIBED = {"undescribed": True}
"""Field metadata: the value is left out of `settings`, and so never makes a checkpoint refuse."""

# The first type in an annotation, past any quotes, module names, wrappers and None.
_STATIC_ANNOTATION = re.compile(
    r"""(['"\s]|\w+\.|(Optional|Union|Annotated|Final)\[|ForwardRef\(|None(Type)?\s*[|,])*"""
    r"(int|bool|str|Literal|Callable)\b"
)
_PLAIN = frozenset({int, bool, str, type(None)})


def is_from_optax(value: object) -> TypeGuard[types.FunctionType]:
    return isinstance(value, types.FunctionType) and (value.__module__ or "").startswith("optax.")


def _identity(value: object) -> Hashable:
    """A hashable that is equal for two values only if they compile to the same program."""
    if isinstance(value, tuple | list):
        return type(value), tuple(_identity(item) for item in value)
    # Optax's closures are pure, so two made from the same numbers are interchangeable.
    if is_from_optax(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, _identity([item for item in cells if item is not value])
    try:
        hash(value)
    except TypeError:
        return id(value)
    return type(value), value


@jax.tree_util.register_static
class Static:
    """Carries any Python object through a transformation, untraced."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @functools.cached_property
    def _key(self) -> Hashable:
        return _identity(self.value)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Static) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return repr(self.value)


class _Schedule(Static):
    """A function that stands where a number could."""


jax.tree_util.register_static(_Schedule)


@functools.cache
def is_static(field: dataclasses.Field[Any]) -> bool:
    annotation = field.type.__name__ if isinstance(field.type, type) else str(field.type)
    return bool(field.metadata.get("static") or _STATIC_ANNOTATION.match(annotation))


def _wrap(value: object) -> object:
    is_function = callable(value) and jax.tree_util.all_leaves([value])
    return _Schedule(value) if is_function else value


@functools.lru_cache(maxsize=4096, typed=True)
def _shared(*values: object) -> Static:
    """One object for equal values, which `jit` then need not compare."""
    return Static(values)


def _register(cls: type) -> None:
    fields = dataclasses.fields(cls)
    aside = [field.name for field in fields if field.metadata.get("aside")]
    static = [field.name for field in fields if is_static(field) and field.name not in aside]
    dynamic = [field.name for field in fields if field.name not in static + aside]
    mend = getattr(cls, "_after_unflatten", None)
    keys = [jax.tree_util.GetAttrKey(name) for name in dynamic]

    def flatten(self: object) -> tuple[list[object], Static]:
        # The class goes in too: JAX would let two classes with equal fields share a compilation.
        values = [getattr(self, name) for name in static]
        is_plain = _PLAIN.issuperset(map(type, values))
        fixed = _shared(cls, *values) if is_plain else Static((cls, *values))
        return [_wrap(getattr(self, name)) for name in dynamic], fixed

    def flatten_with_keys(self: object) -> tuple[list[tuple[Hashable, object]], Static]:
        children, fixed = flatten(self)
        return list(zip(keys, children, strict=True)), fixed

    def unflatten(fixed: Static, children: Iterable[object]) -> object:
        # Bypasses __init__, whose checks must not see tracers or placeholders.
        self: object = object.__new__(cls)
        values = (child.value if isinstance(child, _Schedule) else child for child in children)
        vars(self).update(dict.fromkeys(aside))
        vars(self).update(zip(static, fixed.value[1:], strict=True))
        vars(self).update(zip(dynamic, values, strict=True))
        if mend is not None:
            mend(self)
        return self

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def node(cls: type[T]) -> type[T]:
    """Make a class of arrays a frozen dataclass and a pytree."""
    cls = dataclasses.dataclass(frozen=True, eq=False, repr=cls.__repr__ is object.__repr__)(cls)
    _register(cls)
    return cls


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def operator(cls: type[T]) -> type[T]:
    """Make a class of settings a frozen dataclass and a pytree.

    Fields annotated `int`, `bool`, `str`, `Literal` or `Callable`, with or without None, are
    static: a new value compiles anew. All others are traced, and a number among them may be given
    as a schedule instead.

    Example:
        >>> import jaxga
        >>> @jaxga.operator
        ... class Nudge(jaxga.mutation.Mutation):
        ...     step: float = 0.01
        ...
        ...     def __call__(self, key, genes, context):
        ...         return genes + self.step
        >>> jaxga.GA(mutation=Nudge()).replace({"mutation.step": 0.1}).mutation
        Nudge(step=0.1)

    Args:
        cls: A subclass of one of the bases of operators, with its settings as annotated fields.

    Returns:
        The same class, ready for use in a `GA`, in grids, and under `jit` and `vmap`.
    """
    check = getattr(cls, "__post_init__", None)

    def post_init(self: Any) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            # One type for all numbers, so that rate=1 and rate=0.5 share a compilation.
            if not is_static(field) and isinstance(value, numbers.Real):
                object.__setattr__(self, field.name, float(value))
            elif isinstance(value, np.integer):
                object.__setattr__(self, field.name, int(value))
        if check is not None:
            check(self)

    cls.__post_init__ = post_init  # type: ignore[attr-defined]
    cls = dataclasses.dataclass(frozen=True)(cls)
    _register(cls)
    return cls


@functools.lru_cache(maxsize=256)
def holds(structure: jax.tree_util.PyTreeDef, cls: type = _Schedule) -> bool:
    """Whether a pytree of this structure has a node of that class; by default, a schedule."""
    is_one = (node := structure.node_data()) is not None and issubclass(node[0], cls)
    return is_one or any(holds(child, cls) for child in structure.children())


def map_schedules(change: Callable[[UserFunction], object], tree: T) -> T:
    """Replace each schedule in `tree` by `change(schedule)`."""
    return jax.tree.map(
        lambda leaf: change(leaf.value) if isinstance(leaf, _Schedule) else leaf,
        tree,
        is_leaf=lambda leaf: isinstance(leaf, _Schedule),
    )


def shield(tree: PyTree) -> PyTree:
    """Wrap the leaves that JAX cannot trace, such as strings, so that they pass through `jit`."""

    def traceable(leaf: object) -> bool:
        if isinstance(leaf, np.ndarray | np.generic):
            return leaf.dtype.kind in "biufc"
        return isinstance(leaf, jax.Array | bool | int | float | complex)

    return jax.tree.map(lambda leaf: leaf if traceable(leaf) else Static(leaf), tree)


def unshield(tree: PyTree) -> PyTree:
    return jax.tree.map(
        lambda leaf: leaf.value if isinstance(leaf, Static) else leaf,
        tree,
        is_leaf=lambda leaf: isinstance(leaf, Static),
    )
