"""Kinds of variable that users write."""

from __future__ import annotations

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core import guards
from jaxga._core.tree import STATIC, node
from jaxga._core.types import Numbers
from jaxga._jax.tracing import eagerly, is_traced
from jaxga._spaces.genes import GeneKind
from jaxga._spaces.variables._base import AbstractVariable, _refuse, float_type
from jaxga._storage.names import stored_as


def _narrowed(leaf: ArrayLike) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype))


class Variable(AbstractVariable):
    """The base for a kind of variable of your own: a rule from genes to values, and back.

    Decorate the subclass with `jaxga.operator`, give it a `shape`, and write `decode` and `encode`
    in JAX. It can then stand anywhere in a space. See docs/extending.md.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> @jaxga.operator
        ... class Interval(jaxga.Variable):
        ...     longest: float = 1.0
        ...     shape = (2,)
        ...
        ...     def decode(self, genes):
        ...         return jnp.sort(genes) * self.longest
        ...
        ...     def encode(self, value):
        ...         return value / self.longest
        >>> start, end = jaxga.maximize(lambda x: x[1] - x[0], Interval(24), max_evals=500).x
        >>> round(float(end - start))
        24
    """

    shape: tuple[int, ...] = ()
    """The shape of one value."""
    kind: GeneKind = GeneKind()
    """How its genes are drawn, kept in range and compared; by default as reals in [0, 1]."""

    @property
    def genes(self) -> int:
        """How many genes stand for one value; by default, one for each element."""
        return self.size

    def decode(self, genes: Array) -> Array:
        """The value, of `shape`, that a vector of genes stands for. Any genes must give one."""
        raise NotImplementedError(f"{type(self).__name__} must define decode")

    def encode(self, value: Array) -> Array:
        """A vector of genes that decodes to `value`. Distances are measured between such genes."""
        raise NotImplementedError(f"{type(self).__name__} must define encode")

    @property
    def _kind(self) -> GeneKind:  # type: ignore[override]
        return self.kind

    @property
    def _extent(self) -> int:
        return self.genes

    @property
    def _dtype(self) -> np.dtype:
        return jax.eval_shape(lambda: self._from_unit(jnp.zeros(self.genes))).dtype

    def _checked(self, name: str) -> AbstractVariable:
        if jax.tree_util.all_leaves([self]):
            raise TypeError(f"{name}: decorate {type(self).__name__} with @jaxga.operator")
        if not isinstance(self.kind, GeneKind):
            raise TypeError(f"{name}: kind must be a jaxga.GeneKind(), not {self.kind!r}")
        jax.eval_shape(lambda: self._to_unit(self._from_unit(jnp.zeros(self.genes))))
        return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else _narrowed(leaf), self)

    def _from_unit(self, unit: Array) -> Array:
        def one(genes: Array) -> Array:
            source = f"{type(self).__name__}.decode"
            return guards.shaped(
                source, self.decode(genes), self.shape, "that is its shape"
            ).ravel()

        return jnp.vectorize(one, signature="(m)->(n)")(unit)

    def _to_unit(self, value: Array) -> Array:
        def one(value: Array) -> Array:
            source, genes = f"{type(self).__name__}.encode", self.encode(value.reshape(self.shape))
            rule = "it must return as many numbers as the variable has `genes`"
            return guards.reshaped(source, genes, (self.genes,), rule).astype(float)

        return jnp.vectorize(one, signature="(n)->(m)")(value)

    def _nearest(self, value: Array) -> Array:
        flat = value.reshape(*value.shape[: value.ndim - len(self.shape)], self.size)
        return self._from_unit(self.kind.repair(self._to_unit(flat))).reshape(value.shape)

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        if is_traced(value, self):
            return self._nearest(jnp.asarray(value))
        given = np.asarray(value)
        with eagerly():
            nearest = np.asarray(self._nearest(jnp.asarray(given)))
        differs = ~np.isclose(given, nearest, rtol=1e-4, atol=1e-5 * abs(nearest).max())
        rule = f"{{}} is no value of {type(self).__name__}; the nearest is {{}}"
        _refuse(name, differs, rule, given, nearest)
        return given.astype(nearest.dtype)

    def _fixed(self) -> Numbers:
        return self._from_unit(jnp.zeros(self.genes)).reshape(self.shape)

    def _levels(self) -> Numbers:
        return np.full(self.genes, math.inf, float_type())

    def _near(self, key: Array, value: Array, spread: Array) -> Array:
        if not self.kind.ordered:
            return super()._near(key, value, spread)
        genes = self._to_unit(value)
        steps = jax.random.uniform(key, genes.shape, minval=-spread, maxval=spread)
        return self._from_unit(self.kind.repair(genes + steps))

    def _stored_form(self) -> object:
        """A file cannot hold the user's code."""
        return SavedVariable(type(self).__name__, tuple(self.shape), self.genes)


@stored_as("SavedVariable")
@node
class SavedVariable(AbstractVariable):
    """What a file knows of a user's variable: enough to show its values, but not to search it."""

    name: str
    shape: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    genes: int

    @property
    def _extent(self) -> int:
        return self.genes

    def _fixed(self) -> Numbers:
        return np.zeros(self.shape, float_type())

    def _from_unit(self, unit: Array) -> Array:
        raise self._missing()

    def _to_unit(self, value: Array) -> Array:
        raise self._missing()

    @property
    def _kind(self) -> GeneKind:  # type: ignore[override]
        raise self._missing()

    def _missing(self) -> ValueError:
        return ValueError(
            f"a file cannot hold the code of {self.name}; load it with jaxga.load(path, like=space)"
        )
