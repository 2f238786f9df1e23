"""Ways to handle constraints, for a GA's `constraint_handling` field.

Whichever is used, the answer is the best feasible point seen, or else the least violating one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxga._core.checks import check_number
from jaxga._core.tree import operator
from jaxga._core.types import PyTree, Rate
from jaxga._spaces.conditions import Violation
from jaxga.operators import Members

__all__ = [
    "AdaptivePenalty",
    "ConstraintHandling",
    "FeasibilityRules",
    "Penalty",
    "Reject",
    "Repair",
    "Violation",
]

_PATIENCE = 200
_WIDEST = 1e4


class ConstraintHandling:
    """The base of all ways to handle constraints. Subclass it to write your own.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> @jaxga.operator
        ... class LinearPenalty(jaxga.constraints.ConstraintHandling):
        ...     def __call__(self, costs, violation, memory):
        ...         return costs + 100 * violation.total, jnp.zeros_like(violation.total)
        >>> ga = jaxga.GA(constraint_handling=LinearPenalty())
    """

    bars_infeasible_parents: ClassVar[bool] = False
    """Whether infeasible members are kept from breeding while a feasible one exists."""

    def __call__(self, costs: Array, violation: Violation, memory: PyTree) -> tuple[Array, Array]:
        """Say how the members are to be ranked.

        Args:
            costs: Shape (members,), or (members, objectives). Lower is better.
            violation: How far each member is from meeting the constraints.
            memory: What `init` or `adapt` last returned.

        Returns:
            The costs to rank by, and an infeasibility for each member. Members whose infeasibility
            is above zero rank below all others, the least infeasible first.
        """
        return costs, violation.total

    def init(self, violation: Violation) -> PyTree:
        """Create the memory, at the start of a run and after each restart.

        Args:
            violation: That of the new population.

        Returns:
            Arrays of fixed shapes, in dicts and tuples, or None for no memory.
        """
        return None

    def adapt(
        self, violation: Violation, memory: PyTree, genome_length: int, restarts: Array
    ) -> PyTree:
        """Update the memory after a generation.

        Args:
            violation: That of the members that form the next generation.
            memory: The memory so far.
            genome_length: The number of genes or bits on all chromosomes together.
            restarts: How often the population has restarted.

        Returns:
            The memory for the next generation, with the same structure and shapes.
        """
        return memory

    def _first_memory(self, members: Members) -> PyTree:
        assert members.violation is not None
        return self.init(members.violation)

    def _next_memory(
        self, members: Members, children: Members, memory: PyTree, length: int, restarts: Array
    ) -> PyTree:
        assert members.violation is not None
        return self.adapt(members.violation, memory, length, restarts)


@operator
class FeasibilityRules(ConstraintHandling):
    """Deb's rules: feasible beats infeasible, and among the infeasible, less violation wins.

    Feasible members rank by their value. It is the default, since it has no weight to tune.

    Equalities get an extra tolerance, without which a population could not move along them. It
    starts at the first population's median violation. In each generation in which half the members
    are within it, it shrinks by the factor `exp(-shrink / L)`, L being the number of genes. Each
    restart halves `shrink`, down to a tenth of the given value: the first search finds a feasible
    point soon, and later ones look for a better one.

    Args:
        shrink: How fast the tolerance shrinks. Lower it for a wider search.

    References:
        Deb (2000), "An efficient constraint handling method for genetic algorithms".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(constraint_handling=jaxga.constraints.FeasibilityRules(shrink=0.2))
    """

    shrink: Rate = 1.0

    def __post_init__(self) -> None:
        check_number(self, "shrink", 0)

    def __call__(self, costs: Array, violation: Violation, memory: PyTree) -> tuple[Array, Array]:
        return costs, violation.inequality + jnp.maximum(violation.equality - memory, 0)

    def init(self, violation: Violation) -> PyTree:
        finite = jnp.where(jnp.isfinite(violation.equality), violation.equality, jnp.nan)
        return jnp.nan_to_num(jnp.nanmedian(finite))

    def adapt(
        self, violation: Violation, memory: PyTree, genome_length: int, restarts: Array
    ) -> PyTree:
        within = 2 * (violation.equality <= memory).sum() >= len(violation.equality)
        slowdown = jnp.maximum(0.5 ** jnp.asarray(restarts, float), 0.1)
        return jnp.where(within, memory * jnp.exp(-self.shrink * slowdown / genome_length), memory)


@operator
class Reject(ConstraintHandling):
    """An infeasible point never beats a feasible one, nor breeds while a feasible one exists.

    It is a form of the "death penalty"; while no member is feasible, less violation wins. Choose it
    when feasible points are easy to find. It adds no tolerance, so it suits equalities badly.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(constraint_handling=jaxga.constraints.Reject())
    """

    bars_infeasible_parents = True


@operator
class Repair(ConstraintHandling):
    """Each new point is replaced by `fun(x)`, clipped to the bounds, before it is evaluated.

    Choose it when a point is easy to make feasible, say by normalising it. The repaired point is
    written back to the genes (Lamarckian repair). Points that are still infeasible rank below the
    feasible ones.

    Args:
        fun: A JAX function from one point to a point of the same structure.

    Example:
        >>> import jaxga
        >>> sum_to_one = jaxga.constraints.Repair(lambda x: x / x.sum())
        >>> ga = jaxga.GA(constraint_handling=sum_to_one)
    """

    fun: Callable[[PyTree], PyTree]


@operator
class Penalty(ConstraintHandling):
    """The quadratic penalty method: ranks by `f + weight (sum h**2 + sum max(0, g)**2)`.

    f is the cost, h the equalities and g the inequalities. An infeasible point can beat a feasible
    one, so the search can cross infeasible regions. With too small a weight it stays in them.

    Args:
        weight: The price of violation, usually a schedule that grows with the generation.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> g = jnp.array([0.0, 2.0])
        >>> violation = jaxga.constraints.Violation(g, equality=jnp.zeros(2), squared=g**2)
        >>> costs, _ = jaxga.constraints.Penalty(10)(jnp.array([5.0, 1.0]), violation, None)
        >>> costs.tolist()
        [5.0, 41.0]
    """

    weight: Rate = 1.0

    def __post_init__(self) -> None:
        check_number(self, "weight", 0)

    def __call__(self, costs: Array, violation: Violation, memory: PyTree) -> tuple[Array, Array]:
        return (costs.T + self.weight * violation.squared).T, jnp.zeros_like(violation.squared)


def _cost_of_violation(members: Members) -> Array:
    """The spread of the costs over that of the violations; zero if either has none."""
    assert members.violation is not None
    both = jnp.stack([members.costs, members.violation.total])
    both = jnp.where(jnp.isfinite(both).all(axis=0), both, jnp.nan)
    spreads = jnp.nanmax(both, axis=1) - jnp.nanmin(both, axis=1)
    return jnp.nan_to_num(spreads[0] / spreads[1], posinf=0)


@operator
class AdaptivePenalty(ConstraintHandling):
    """Ranks by `f + weight * violation`, with a weight that keeps the search near the boundary.

    The weight rises while the best member is infeasible, and falls while it is feasible. So the
    search steps over the boundary and back, which on a knapsack trades items that no feasible move
    could. Choose it for discrete problems whose best points use up a capacity.

    Until a feasible point is found, less violation wins, as under `FeasibilityRules`; so it does
    again after 200 generations in a row outside. The weight starts as the spread of the costs over
    that of the violations, and stays within a factor of 10,000 of that. It needs one objective.

    Args:
        step: The weight's relative change in a generation.

    References:
        Hadj-Alouane and Bean (1997), "A genetic algorithm for the multiple-choice integer program".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(constraint_handling=jaxga.constraints.AdaptivePenalty(step=0.02))
    """

    step: Rate = 0.012

    def __post_init__(self) -> None:
        check_number(self, "step", 0)

    def __call__(self, costs: Array, violation: Violation, memory: PyTree) -> tuple[Array, Array]:
        total, weight = violation.total, memory["scale"] * memory["factor"]
        penalised = costs + jnp.where(total > 0, weight * total, 0)
        is_priced = (memory["outside"] < _PATIENCE) & (weight > 0) & jnp.isfinite(penalised)
        return jnp.where(is_priced, penalised, costs), jnp.where(is_priced, 0, total)

    def init(self, violation: Violation) -> PyTree:
        """The weight is `scale * factor`; a scale of zero is not yet known."""
        one = jnp.ones((), violation.total.dtype)
        return {"scale": 0 * one, "factor": one, "outside": _PATIENCE * one}

    def _first_memory(self, members: Members) -> PyTree:
        if members.costs.ndim > 1:
            raise ValueError("AdaptivePenalty needs one objective; use FeasibilityRules()")
        return super()._first_memory(members)

    def _next_memory(
        self, members: Members, children: Members, memory: PyTree, length: int, restarts: Array
    ) -> PyTree:
        assert members.violation is not None
        total = members.violation.total
        costs, infeasibility = self(members.costs, members.violation, memory)
        best = jnp.where((infeasibility <= 0) & members.finite, costs, jnp.inf).argmin()
        is_inside = total[best] <= 0
        change = jnp.where(is_inside, 1 / (1 + self.step), 1 + self.step)
        factor = jnp.clip(memory["factor"] * change, 1 / _WIDEST, _WIDEST)
        return {
            "scale": jnp.where(memory["scale"] > 0, memory["scale"], _cost_of_violation(children)),
            "factor": jnp.where(memory["outside"] < _PATIENCE, factor, memory["factor"]),
            "outside": jnp.where(is_inside, 0, memory["outside"] + 1),
        }
