"""`When`, and its conditions as the space keeps them."""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._core.checks import one_of
from jaxga._core.types import PyTree
from jaxga._jax.tracing import is_traced
from jaxga._spaces.variables import AbstractVariable, Categorical, Integer
from jaxga._storage.names import stored_as

_MOST_VALUES = 100_000


@jax.tree_util.register_pytree_with_keys_class
class When:
    """A variable that exists only while others in the same dict have certain values.

    A `host` objective and a result's `x` have no entry for an inactive variable, and its cell in a
    table is empty. Traced code, and code that takes a whole batch, gets one fixed value in its
    place: the lower bound, or the first choice.

    Example:
        >>> import jaxga
        >>> space = {
        ...     "optimizer": jaxga.Categorical(["adam", "sgd"]),
        ...     "momentum": jaxga.When(jaxga.Real(0, 1), optimizer="sgd"),
        ... }
        >>> jaxga.minimize(jaxga.host(len), space, max_evals=10).x
        {'optimizer': 'adam'}

    Args:
        variable: A variable, a `(low, high)` pair, or a dict of variables that come and go as one.
        **conditions: By the name of a `Categorical` or an `Integer` beside it, the value that this
            must have, or a list or range of such values. All must hold, and those variables must
            be active themselves.
    """

    def __init__(self, variable: PyTree, /, **conditions: object) -> None:
        if not conditions:
            raise TypeError('When needs a condition, as in When(Real(0, 1), optimizer="sgd")')
        self.variable, self.conditions = variable, conditions

    def __repr__(self) -> str:
        conditions = (f"{name}={value!r}" for name, value in self.conditions.items())
        return f"When({self.variable!r}, {', '.join(conditions)})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, PyTree]], object]:
        """As a pytree, so that bounds inside it may be traced."""
        return [(jax.tree_util.GetAttrKey("variable"), self.variable)], _Conditions(self.conditions)

    @classmethod
    def tree_unflatten(cls, conditions: _Conditions, children: tuple[PyTree]) -> When:
        """The inverse of `tree_flatten_with_keys`."""
        return cls(children[0], **conditions)


class _Conditions(dict[str, object]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))


@stored_as("Condition")
class Condition(NamedTuple):
    """Variables are named by their places in `Space.variables`."""

    variable: int
    parent: int
    values: tuple[int, ...]
    """Whole numbers, or the indices of choices."""


def is_when(part: object) -> bool:
    return isinstance(part, When)


def unwrapped(space: PyTree) -> PyTree:
    """`space` with each `When` replaced by what it holds."""
    if is_when(space):
        return unwrapped(space.variable)
    if type(space) is dict:  # JAX would sort its keys.
        return {key: unwrapped(part) for key, part in space.items()}
    if not any(map(is_when, jax.tree.leaves(space, is_leaf=is_when))):
        return space
    return jax.tree.map(unwrapped, space, is_leaf=lambda part: part is not space)


def _is_equal(a: Any, b: Any) -> bool:
    has_array = any(isinstance(each, np.ndarray | np.generic | jax.Array) for each in (a, b))
    return a is b or (np.array_equal(a, b) if has_array else bool(a == b))


def _choice(variable: Any, value: Any) -> list[int]:
    """The indices of the choices that equal `value`; if some are of its very type, only those."""
    equal = [at for at, choice in enumerate(variable.choices) if _is_equal(choice, value)]
    return [at for at in equal if type(variable.choices[at]) is type(value)] or equal


def _allowed(name: str, parent: str, variable: object, given: Any) -> tuple[int, ...]:
    if not isinstance(variable, Categorical | Integer) or variable.shape:
        raise ValueError(
            f"{name} depends on {parent!r}, which is not one Categorical or one Integer; make it "
            "so, or test its value in the objective"
        )
    is_choice = isinstance(variable, Categorical) and bool(_choice(variable, given))
    is_list = np.iterable(given) and not isinstance(given, str) and not is_choice
    values = list(itertools.islice(given, _MOST_VALUES + 1)) if is_list else [given]
    if not 0 < len(values) <= _MOST_VALUES:
        raise ValueError(f"{name} must list from 1 to {_MOST_VALUES:,} values of {parent!r}")
    found: list[int] = []
    for value in values:
        if isinstance(variable, Categorical):
            own, known = _choice(variable, value), f"one of {list(variable.choices)}"
        else:
            own, known = _whole(variable, value), f"from {variable.low} to {variable.high}"
            known += "" if variable.step is None else f" in steps of {variable.step}"
        if not own:
            raise ValueError(
                f"{name} needs {parent}={value!r}, which can never be: {parent!r} is {known}"
            )
        found += own
    return tuple(sorted(set(found)))


def _whole(variable: Integer, value: Any) -> list[int]:
    if not isinstance(value, int | float | np.integer | np.floating) or value % 1:
        return []
    step = 1 if variable.step is None else variable.step
    fits = is_traced(variable) or (
        variable.low <= value <= variable.high and not (value - variable.low) % step
    )
    return [int(value)] if fits else []


def conditions_of(given: PyTree, tree: PyTree) -> tuple[Condition, ...]:
    """Those of the caller's space, whose checked variables are `tree`. Parents come first."""
    named = jax.tree.leaves_with_path(tree, is_leaf=lambda part: isinstance(part, AbstractVariable))
    paths = [path for path, _ in named]

    def under(path: jax.tree_util.KeyPath) -> list[int]:
        return [index for index, own in enumerate(paths) if own[: len(path)] == path]

    def walk(part: PyTree, path: jax.tree_util.KeyPath, owner: object) -> Iterator[Condition]:
        name = f"x{jax.tree_util.keystr(path)}"
        while is_when(part):
            if not isinstance(owner, dict):
                raise ValueError(f"{name} is a When, so it must be an entry of a dict")
            for parent, values in part.conditions.items():
                one_of(f"variable in the condition of {name}:", parent, map(str, owner))
                place = (*path[:-1], jax.tree_util.DictKey(parent))
                variable = named[paths.index(place)][1] if place in paths else None
                allowed = _allowed(name, parent, variable, values)
                yield from (Condition(own, paths.index(place), allowed) for own in under(path))
            part = part.variable
        if path not in paths:
            children = jax.tree.leaves_with_path(part, is_leaf=lambda child: child is not part)
            for step, child in children:
                yield from walk(child, (*path, *step), part)

    found = list(walk(given, (), None))
    graph: Mapping[int, list[int]] = {
        index: [c.parent for c in found if c.variable == index] for index in range(len(paths))
    }
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        circle = (f"x{jax.tree_util.keystr(paths[index])}" for index in error.args[1][::-1])
        raise ValueError(
            f"the conditions form a circle: {' depends on '.join(circle)}; remove one of them"
        ) from None
    found.sort(key=lambda condition: order.index(condition.variable))
    _refuse_contradictions(found, [f"x{jax.tree_util.keystr(path)}" for path in paths])
    return tuple(found)


def _refuse_contradictions(conditions: list[Condition], names: list[str]) -> None:
    needs: dict[int, dict[int, set[int]]] = {}
    for variable, parent, values in conditions:
        own = needs.setdefault(variable, {})
        for other, allowed in (*needs.get(parent, {}).items(), (parent, set(values))):
            own[other] = own.get(other, allowed) & allowed
            if not own[other]:
                raise ValueError(
                    f"{names[variable]} can never be active: its conditions, with those of the "
                    f"variables that it depends on, leave {names[other]} no value; change one"
                )
