"""The public base of all algorithms, with `init`, `ask`, `tell` and `step` to drive one by hand."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxga._arrays import rng
from jaxga._core.checks import whole_number
from jaxga._core.entry import entry_point
from jaxga._core.paths import with_values
from jaxga._core.types import PyTree, Seed, UserFunction
from jaxga._engine import ask_tell, records, start
from jaxga._engine.pinning import Flattened, pinned
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.state import History, State
from jaxga._engine.task import ProblemTraits, is_few
from jaxga._evaluation import calls
from jaxga._evaluation.host.function import workers_of
from jaxga._evaluation.objective import Constraints, Objective
from jaxga._evaluation.preparing import is_costly, prepared
from jaxga._spaces.conditions import as_constraints
from jaxga._spaces.genome import Genome


class Algorithm(AbstractAlgorithm):
    """The base of all that `ga=` accepts. `GA` is one; see docs/extending.md to write another.

    Decorate a subclass with `jaxga.operator`, and write `propose` and `update`, and `start` if it
    has a memory. They are pure JAX functions of genes. jaxga draws the first population, decodes,
    evaluates, counts, keeps the best point and stops. `jaxga.testing.check_algorithm` tests the
    result. `init`, `ask`, `tell` and `step` drive any algorithm by hand, and are not to be changed.

    Example:
        >>> import jax, jaxga
        >>> from jaxga.algorithms import Pending, Population
        >>> @jaxga.operator
        ... class HillClimb(jaxga.Algorithm):
        ...     population_size: int = 10
        ...     step_size: float = 0.02
        ...
        ...     def propose(self, key, population, task):
        ...         (genes,) = population.members.genes
        ...         best = genes[task.fitness(population.members).argmax()]
        ...         return Pending((best + self.step_size * jax.random.normal(key, genes.shape),))
        ...
        ...     def update(self, key, population, pending, found, task):
        ...         return Population(found)
        >>> result = jaxga.minimize(lambda x: x @ x, [(-1, 1)] * 2, ga=HillClimb(), max_evals=1000)
        >>> bool(result.fun < 1e-3)
        True
    """

    def replace(self, changes: Mapping[str, object] | None = None, /, **fields: object) -> Self:
        """A copy with other settings: `ga.replace({"mutation.rate": 0.01}, population_size=20)`.

        Args:
            changes: New values by dotted path.
            **fields: New values for its own fields.

        Returns:
            The new algorithm.
        """
        return with_values(self, {**(changes or {}), **fields})

    @entry_point
    def init(
        self,
        key: Seed,
        space: PyTree = None,
        fun: UserFunction | None = None,
        *,
        args: PyTree = (),
        constraints: Constraints = (),
        x0: PyTree = None,
        maximize: bool | Iterable[bool] = False,
        max_evals: int | None = None,
        x0_spread: ArrayLike | None = None,
        noisy: bool | None = None,
        has_aux: bool = False,
        vectorized: bool = False,
        batch_size: int | None = None,
        devices: Sequence[jax.Device] | None = None,
    ) -> State:
        """Draw the first population. Options not listed here are as for `minimize`.

        Args:
            key: A JAX key or an int.
            space: The variables to search; without it, the floats in `x0`.
            fun: If given, the population is evaluated too, and the state is ready to be the carry
                of a `lax.scan` over `step`. If not, the first `ask` returns the population.
            maximize: Look for high values; with several objectives, may be a list.
            max_evals: Ends nothing, but lets the algorithm plan: `presets.auto` chooses its
                operators by it, and `replacement.Annealing` cools in time.
            noisy: Without `fun`, the default is False.

        Returns:
            The state for `step` or `ask`.
        """
        check_algorithm_class("the algorithm", self)
        space, x0 = start.space_and_x0(space, x0, x0_spread)
        genome = Genome(self.coding, space)
        budget = None if max_evals is None else whole_number("max_evals", max_evals, 1)
        spread, words = start.spread(space, x0, x0_spread), rng.seed_words(key)
        traits = None
        if self._profile.is_self_configuring:
            bound = as_constraints(constraints)
            is_noisy = calls.is_noisy([fun, *(constraint.fun for constraint in bound)], noisy)
            if (few := is_few(budget)) and fun is not None:
                calling = self.several_objectives, has_aux, vectorized, batch_size, None
                few = is_costly(Objective.of(fun, args, bound, *calling), space)
            traits = ProblemTraits(is_noisy, few, spread is not None, workers_of(fun))
        configured, x0 = self._configured(space, traits, None), start.points(space, x0)
        size, limits = start.size_and_limits(configured, genome, budget, x0)
        start.check_room(x0, size)
        state = ask_tell.init(
            pinned(self, space),
            words,
            space,
            start.signs(maximize),
            size,
            x0 if spread is None else start.around(words, space, x0, spread, size),
            limits,
            traits,
        )
        if fun is None:
            return state
        return self.step(
            key,
            state,
            fun,
            args=args,
            constraints=constraints,
            has_aux=has_aux,
            vectorized=vectorized,
            batch_size=batch_size,
            devices=devices,
        )[0]

    @entry_point
    def ask(self, key: Seed, state: State, *, another: bool = False) -> tuple[PyTree, State]:
        """The next points to evaluate. Asking again before `tell` returns the same points.

        Args:
            key: A JAX key or an int, new for each generation.
            state: From `init`, `tell`, `step` or `jaxga.load`.
            another: Make a new batch even though others await their values. It needs a new key.

        Returns:
            The points, with a leading axis, and the state to hand to `tell`.
        """
        if another and state._waiting:
            ask_tell.check_room_for_another(self, state)
        if another or not state._waiting:
            flat, words = Flattened.of(self, state._space), rng.seed_words(key)
            new = ask_tell.asked(flat, words, ask_tell.without_batches(state))
            state = dataclasses.replace(state, _waiting=(*state._waiting, new))
        batch = state._waiting[-1]
        return state._space.in_order(ask_tell.cut(batch.points, batch.pending.count)), state

    @entry_point
    def tell(
        self,
        key: Seed,
        state: State,
        values: ArrayLike | Sequence[ArrayLike],
        violation: ArrayLike | Sequence[ArrayLike] | None = None,
        *,
        aux: PyTree = None,
        batch: int = 0,
    ) -> State:
        """Take the values of the points from `ask`, and form the next generation.

        Args:
            key: A JAX key or an int; it may be the one that `ask` got.
            state: The one that `ask` returned.
            values: One for each point, or a row with several objectives. NaN marks a failure.
            violation: With constraints, in every call: for each point, zero or less if it is
                feasible.
            aux: In every call or in none: arrays with a row for each point. The best point's
                row becomes `state.aux`.
            batch: Which of the batches that are still out, counted from the oldest. One from before
                a restart counts toward the best point, but does not enter the population.

        Returns:
            The state for the next `ask`.
        """
        own = ask_tell.waiting_batch(state, batch)
        found = ask_tell.as_evaluation(state, own, self.several_objectives, values, violation, aux)
        flat, words = Flattened.of(self, state._space), rng.seed_words(key)
        after = ask_tell.told(flat, words, state, own, found)
        # A look at the new state would wait for it.
        if not isinstance(found.values, np.ndarray) or np.isinf(found.values).any():
            ask_tell.warn_if_unbounded(state, after)
        others = ask_tell.left_waiting(self, state, int(batch))
        return dataclasses.replace(after, _waiting=others) if others else after

    @entry_point
    def step(
        self,
        key: Seed,
        state: State,
        fun: UserFunction,
        *,
        args: PyTree = (),
        constraints: Constraints = (),
        record: str | Iterable[str] = (),
        has_aux: bool = False,
        vectorized: bool = False,
        batch_size: int | None = None,
        devices: Sequence[jax.Device] | None = None,
    ) -> tuple[State, History]:
        """One generation: `ask`, evaluate and `tell`. Options are as for `minimize`.

        Args:
            key: A JAX key or an int, new for each generation.
            state: From `init`, `tell`, `step` or `jaxga.load`.
            fun: The objective. It, `constraints` and `has_aux` must be the same in every call.

        Returns:
            The next state, and this generation's records.
        """
        several, constraints = self.several_objectives, as_constraints(constraints)
        objective = Objective.of(
            fun, args, constraints, several, has_aux, vectorized, batch_size, devices
        )
        ask_tell.check_as_before(state, bool(constraints), None if has_aux else False, "step")
        space, extras = state._space, records.as_extras(record)
        objective = prepared(objective, space, ask_tell.next_rows(self, state))
        step = ask_tell.step_apart if objective.apart else ask_tell.step_together
        oldest, ready = next(iter(state._waiting), None), ask_tell.without_batches(state)
        after, (history, trials) = step(
            pinned(self, space), rng.seed_words(key), ready, oldest, objective, extras
        )
        if others := ask_tell.left_waiting(self, state, 0):
            after = dataclasses.replace(after, _waiting=others)
        ask_tell.warn_if_unbounded(state, after)
        rows = trials and trials._replace(x=space.in_order(trials.x))._asdict()
        return after, dataclasses.replace(history._in_order(space), trials=rows)

    @entry_point
    def population(self, state: State) -> tuple[PyTree, Array]:
        """The members of all islands in `state`.

        Returns:
            Their points, with a leading axis, and their values in the caller's sign.
        """
        members, points, count = records.population_of(self, state)
        points, values = ask_tell.cut((points, members.costs * state._sign), count)
        return state._space.in_order(points), values


def check_algorithm_class(name: str, algorithm: object) -> None:
    """`name` says where it was given."""
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        raise TypeError(f"{name} is a class; write {algorithm.__name__}() with the brackets")
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"{name} must be a jaxga.Algorithm, such as a GA, not {algorithm!r}")
    if jax.tree_util.all_leaves([algorithm]):
        raise TypeError(f"{name}: decorate {type(algorithm).__name__} with @jaxga.operator")
