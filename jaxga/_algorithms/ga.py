"""The GA: its settings, from which it builds a generation and the wrappers round it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from jaxga._algorithms.evolution.generation import Evolution
from jaxga._algorithms.evolution.plan import Operators
from jaxga._algorithms.evolution.screening import ScreenedEvolution
from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._algorithms.wrappers.islands import Islands, OnIslands
from jaxga._algorithms.wrappers.resampling import Resampled, Resampling
from jaxga._algorithms.wrappers.restart import Restart, Restarting
from jaxga._core.checks import check_size, check_type, number, one_of
from jaxga._core.paths import with_values
from jaxga._core.tree import ADDED, STATIC, UNDESCRIBED, operator
from jaxga._engine.protocol import AbstractAlgorithm, Profile, SizeRule
from jaxga._engine.task import ProblemTraits
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genes import KINDS, kind_names
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.codings import Coding, Native
from jaxga.constraints import ConstraintHandling, FeasibilityRules
from jaxga.crossover import BlendAlpha, Crossover, Order, SimulatedBinary, Uniform
from jaxga.mutation import BitFlip, Gaussian, Inversion, Mutation, Polynomial, UniformReset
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
_BESIDE_AUTO = ("population_size", "islands", "default_generations", "screening")


MANY_OBJECTIVES = 4


class AutoConfig(NamedTuple):
    """How `presets.auto` exchanges its operators for those that suit a problem."""

    applies: Callable[[GA], bool]
    """Whether a GA's operators are still the ones that it may exchange."""
    configure: Callable[[GA, Genome, ProblemTraits], AbstractAlgorithm]


@operator
class GA(Wrapper):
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

    population_size: int | SizeRule = 50  # type: ignore[assignment]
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
    _auto: AutoConfig | None = dataclasses.field(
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
        if self._auto is not None and not self._auto.applies(self):
            object.__setattr__(self, "_auto", None)

    def replace(self, changes: Mapping[str, object] | None = None, /, **fields: object) -> Self:
        changes = {**(changes or {}), **fields}
        # Even if the value is the old one, so that all cells of a grid run the same algorithm.
        is_own = all(path.split(".")[0] in _BESIDE_AUTO for path in changes)
        return with_values(self if is_own else dataclasses.replace(self, _auto=None), changes)

    @property
    def kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        """The kinds of chromosome for which it has both a crossover and a mutation, or None."""

        def suits(given: Any, kind: str) -> bool:
            if isinstance(given, Mapping):
                return kind in given and suits(given[kind], kind)
            return given is None or kind in given.kinds

        return tuple(
            k for k in kind_names() if suits(self.crossover, k) and suits(self.mutation, k)
        )

    @functools.cached_property
    def _inner(self) -> AbstractAlgorithm:
        operators = {
            field.name: getattr(self, field.name) for field in dataclasses.fields(Operators)
        }
        built: Any = (ScreenedEvolution if self.screening else Evolution)(**operators)
        # Also without a restart, so that one may be added to a run under way.
        built = Restarting(built, self.restart)
        built = OnIslands(built, self.islands) if self.islands else built
        return Resampled(built, self.resampling) if self.resampling else built

    @property
    def _chooses_operators(self) -> bool:
        """Looks again where it can, since a dict of operators may have been edited in place."""
        return self._auto is not None and (is_traced(self) or self._auto.applies(self))

    @property
    def _profile(self) -> Profile:
        return self._inner._profile._replace(is_self_configuring=self._auto is not None)

    @property
    def _settings(self) -> dict[str, object]:
        return {"ga_for_many_objectives": self._for_many} if self._for_many else {}

    def _configured(self, space: Space, traits: ProblemTraits | None, objectives: int | None) -> GA:
        if self._for_many is not None:
            few, many = dataclasses.replace(self, _for_many=None), self._for_many
            if not space.is_bounded:
                few, many = _for_unbounded(few), _for_unbounded(many)
            if objectives is None:
                return dataclasses.replace(few, _for_many=many)
            return many if objectives >= MANY_OBJECTIVES else few
        if self._auto is None:
            return self
        plain = dataclasses.replace(self, _auto=None)
        if traits is None or not self._chooses_operators:
            return plain
        return self._auto.configure(plain, Genome(self.coding, space), traits)  # type: ignore[return-value]

    def __repr__(self) -> str:
        shown = (field.name for field in dataclasses.fields(self) if field.repr)
        fields = (f"    {name}={getattr(self, name)!r},\n" for name in shown)
        return f"GA(\n{''.join(fields)})"


def _for_unbounded(ga: GA) -> GA:
    """`pareto`'s default, whose operators for real genes need a range."""
    assert isinstance(ga.crossover, Mapping) and isinstance(ga.mutation, Mapping)
    crossover = {**ga.crossover, "real": BlendAlpha(rate=0.9)}
    return dataclasses.replace(
        ga, crossover=crossover, mutation={**ga.mutation, "real": Gaussian(sigma=0.3)}
    )
