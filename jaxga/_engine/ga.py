"""The GA, with its pure `init`, `ask`, `tell` and `step`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxga._arrays import rng
from jaxga._core.checks import check_size, check_type, number, one_of, whole_number
from jaxga._core.entry import entry_point
from jaxga._core.paths import with_values
from jaxga._core.tree import ADDED, STATIC, UNDESCRIBED, operator
from jaxga._core.types import PyTree, Seed, UserFunction
from jaxga._engine import by_hand, growth, records, start
from jaxga._engine.islands import Islands, island_count
from jaxga._engine.pinning import Opened, pinned
from jaxga._engine.plan import (
    SizeRule,
    Tailor,
    has_several_objectives,
    has_tailor,
    horizon_of,
    is_few,
    plans_for,
    population_size,
    tailored,
)
from jaxga._engine.resampling import Resampling
from jaxga._engine.restart import Restart
from jaxga._engine.state import Brief, History, Phase, State
from jaxga._evaluation import calls
from jaxga._evaluation.host.function import workers_of
from jaxga._evaluation.objective import Constraints, Objective
from jaxga._evaluation.preparing import prepared
from jaxga._spaces.conditions import as_constraints
from jaxga._spaces.genes import KINDS, kind_names
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import as_space
from jaxga.codings import Coding, Native
from jaxga.constraints import ConstraintHandling, FeasibilityRules
from jaxga.crossover import Crossover, Order, SimulatedBinary, Uniform
from jaxga.mutation import BitFlip, Inversion, Mutation, Polynomial, UniformReset
from jaxga.ranking import ByValue, Ranking
from jaxga.replacement import Elitist, Replacement
from jaxga.screening import Screening
from jaxga.selection import Selection, Tournament

_REQUIRED: dict[str, type] = {
    "coding": Coding,
    "selection": Selection,
    "replacement": Replacement,
    "ranking": Ranking,
    "constraint_handling": ConstraintHandling,
}
_BY_KIND: dict[str, type] = {"crossover": Crossover, "mutation": Mutation}
_OPTIONAL: dict[str, type] = {
    "restart": Restart,
    "islands": Islands,
    "screening": Screening,
    "resampling": Resampling,
}
_BESIDE_TAILORING = ("population_size", "islands", "default_generations", "screening")


@operator
class GA:
    """A genetic algorithm: an immutable pytree of operators. Any rate in it may be a schedule.

    Pass it to `minimize` or `study` as `ga=`, or drive it yourself: `init`, then `step`, or `ask`
    and `tell`. `jaxga.presets` has ready-made ones.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(population_size=20, selection=jaxga.selection.Tournament(3))
        >>> state = ga.init(0, [(-1, 1)] * 2)
        >>> for generation in range(30):
        ...     points, state = ga.ask(generation, state)
        ...     state = ga.tell(generation, state, (points**2).sum(axis=1))
        >>> bool(state.fun < 0.01)
        True

    Args:
        population_size: The number of members, on each island. May be a function of the genome's
            length by kind of chromosome (a dict) and of `max_evals`.
        coding: How variables are stored as genes; see `jaxga.codings`.
        selection: Which members become parents; see `jaxga.selection`.
        crossover: One of `jaxga.crossover`, None, or a dict with one for each kind of
            chromosome in the space: "bits", "real", "categorical" or "permutation".
        mutation: One of `jaxga.mutation`, None, or such a dict.
        replacement: Who forms the next generation; see `jaxga.replacement`.
        ranking: How values become fitness; see `jaxga.ranking`.
        constraint_handling: See `jaxga.constraints`.
        restart: A `jaxga.Restart`, or None.
        islands: A `jaxga.Islands`, or None.
        reevaluate: Evaluate the survivors again in each generation, for noisy objectives.
        default_generations: The length of a run that is given no budget. None sets a budget of
            evaluations by the size of the space.
        screening: Which children are worth an evaluation; see `jaxga.screening`. None takes all.
        turns: By kind of chromosome, a number of generations. The chromosomes then take turns of
            that length, and a child differs from its own parent in one of them alone, so that each
            operator learns from its own changes. None varies all at once.
        resampling: A `jaxga.Resampling`, for noisy objectives, or None.
    """

    population_size: int | SizeRule = 50
    coding: Coding = Native()
    selection: Selection = Tournament()
    crossover: Crossover | Mapping[str, Crossover | None] | None = dataclasses.field(
        default_factory=lambda: {
            **dict.fromkeys(KINDS, Uniform()),
            "real": SimulatedBinary(),
            "permutation": Order(),
        }
    )
    mutation: Mutation | Mapping[str, Mutation | None] | None = dataclasses.field(
        default_factory=lambda: {
            "bits": BitFlip(),
            "real": Polynomial(),
            "categorical": UniformReset(),
            "permutation": Inversion(),
        }
    )
    replacement: Replacement = Elitist()
    ranking: Ranking = ByValue()
    constraint_handling: ConstraintHandling = FeasibilityRules()
    restart: Restart | None = None
    islands: Islands | None = None
    reevaluate: bool = False
    default_generations: int | None = 100
    screening: Screening | None = dataclasses.field(default=None, kw_only=True, metadata=ADDED)
    turns: Mapping[str, float] | None = dataclasses.field(
        default=None, kw_only=True, metadata=ADDED
    )
    resampling: Resampling | None = dataclasses.field(default=None, kw_only=True, metadata=ADDED)
    _tailor: Tailor | None = dataclasses.field(
        default=None, kw_only=True, repr=False, metadata=STATIC | UNDESCRIBED
    )
    # Takes this GA's place if there turn out to be many objectives, which for a host function only
    # its first answer tells. Both have the same coding and sizes.
    _for_many: GA | None = dataclasses.field(
        default=None, kw_only=True, repr=False, metadata=UNDESCRIBED
    )

    def __post_init__(self) -> None:
        if not callable(self.population_size):
            check_size(self, "population_size", 1)
        if self.default_generations is not None:
            check_size(self, "default_generations", 0)
        for field, expected in (_REQUIRED | _BY_KIND | _OPTIONAL).items():
            given = getattr(self, field)
            by_kind = isinstance(given, Mapping) and field in _BY_KIND
            for kind, value in given.items() if by_kind else [(KINDS[0], given)]:
                one_of(f"kind of chromosome in GA.{field}", kind, kind_names())
                if value is not None or field in _REQUIRED:
                    check_type(self, field, expected, value)
        if self.turns is not None and not isinstance(self.turns, Mapping):
            raise TypeError(f"GA.turns must be a dict such as {{'bits': 20}}, not {self.turns!r}")
        for kind, generations in (self.turns or {}).items():
            one_of("kind of chromosome in GA.turns", kind, kind_names())
            number(f"GA.turns[{kind!r}]", generations, 1, 1e6)
        if self._tailor is not None and not self._tailor.suits(self):
            object.__setattr__(self, "_tailor", None)

    def replace(self, changes: Mapping[str, object] | None = None, /, **fields: object) -> Self:
        """A copy with other settings: `ga.replace({"mutation.rate": 0.01}, population_size=20)`.

        Args:
            changes: New values by dotted path.
            **fields: New values for the GA's own fields.

        Returns:
            The new GA.
        """
        changes = {**(changes or {}), **fields}
        # Even if the value is the old one, so that all cells of a grid run the same algorithm.
        is_own = all(path.split(".")[0] in _BESIDE_TAILORING for path in changes)
        return with_values(self if is_own else dataclasses.replace(self, _tailor=None), changes)

    @entry_point
    def init(
        self,
        key: Seed,
        space: PyTree,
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
            space: The variables to search.
            fun: If given, the population is evaluated too, and the state is ready to be the carry
                of a `lax.scan` over `step`. If not, the first `ask` returns the population.
            maximize: Look for high values; with several objectives, may be a list.
            max_evals: Ends nothing, but lets `presets.auto` choose its operators and sizes,
                `replacement.Annealing` cool in time, and `Resampling` measure at the end.
            noisy: Without `fun`, the default is False.

        Returns:
            The state for `step` or `ask`.
        """
        space = as_space(space)
        genome = Genome(self.coding, space)
        budget = None if max_evals is None else whole_number("max_evals", max_evals, 1)
        spread, words = start.spread(x0, x0_spread), rng.seed_words(key)
        told = Brief(
            calls.is_noisy(fun, noisy), is_few(budget), spread is not None, workers_of(fun)
        )
        brief = told if has_tailor(self) else None
        fitted, x0 = tailored(self, space, brief), start.points(space, x0)
        plan = plans_for(fitted, genome, population_size(fitted, genome, budget, x0))[0]
        start.check_room(x0, room := plan.size * island_count(self))
        state = by_hand.init(
            pinned(self, space),
            words,
            space,
            start.signs(maximize),
            plan.size,
            x0 if spread is None else start.around(words, space, x0, spread, room),
            horizon_of(plan, budget),
            brief,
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
    def ask(self, key: Seed, state: State) -> tuple[PyTree, State]:
        """Breed the next points to evaluate. Asking again before `tell` returns the same points.

        Args:
            key: A JAX key or an int, new for each generation.
            state: From `init`, `tell`, `step` or `jaxga.load`.

        Returns:
            The points, with a leading axis, and the state to hand to `tell`.
        """
        brood, points = by_hand.bred(Opened.of(self, state._space), rng.seed_words(key), state)
        phase: Phase = "first" if state._phase == "first" else "waiting"
        state = dataclasses.replace(state, _phase=phase, _brood=brood, _asked=points)
        return state._space.in_order(growth.in_use(points, brood.in_use)), state

    @entry_point
    def tell(
        self,
        key: Seed,
        state: State,
        values: ArrayLike | Sequence[ArrayLike],
        violation: ArrayLike | Sequence[ArrayLike] | None = None,
        *,
        aux: PyTree = None,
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

        Returns:
            The state for the next `ask`.
        """
        found = by_hand.as_evaluation(self, state, values, violation, aux)
        after = by_hand.told(Opened.of(self, state._space), rng.seed_words(key), state, found)
        # A look at the new state would wait for it.
        if not isinstance(found.values, np.ndarray) or np.isinf(found.values).any():
            by_hand.warn_if_unbounded(state, after)
        return dataclasses.replace(
            after, _space=state._space, _sign=state._sign, _horizon=state._horizon
        )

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
        several, constraints = has_several_objectives(self), as_constraints(constraints)
        objective = Objective.of(
            fun, args, constraints, several, has_aux, vectorized, batch_size, devices
        )
        by_hand.check_as_before(state, bool(constraints), None if has_aux else False, "step")
        space, extras = state._space, records.as_extras(record)
        objective = prepared(objective, space, by_hand.next_rows(self, state))
        step = by_hand.step_apart if objective.apart else by_hand.step_together
        after, (history, trials) = step(
            pinned(self, space), rng.seed_words(key), state, objective, extras
        )
        by_hand.warn_if_unbounded(state, after)
        rows = trials and trials._replace(x=space.in_order(trials.x))._asdict()
        return after, dataclasses.replace(history._in_order(space), trials=rows)

    @entry_point
    def population(self, state: State) -> tuple[PyTree, Array]:
        """The members of all islands in `state`.

        Returns:
            Their points, with a leading axis, and their values in the caller's sign.
        """
        members, points = records.population_of(self, state)
        size = growth.size_now(self, state)
        points, values = growth.in_use((points, members.costs * state._sign), size)
        return state._space.in_order(points), values

    def __repr__(self) -> str:
        shown = (field.name for field in dataclasses.fields(self) if field.repr)
        fields = (f"    {name}={getattr(self, name)!r},\n" for name in shown)
        return f"GA(\n{''.join(fields)})"
