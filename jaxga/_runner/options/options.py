"""From the caller's options to a job."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga._algorithms import auto
from jaxga._arrays import rng
from jaxga._arrays.lanes import row_count
from jaxga._core.checks import number, whole_number
from jaxga._core.tree import map_schedules
from jaxga._core.types import FilePath, Numbers, PyTree, Seed, UserFunction
from jaxga._engine import records, start
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.pinning import pinned
from jaxga._engine.polish import Polish
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.run import Job
from jaxga._engine.stopping import StopRules
from jaxga._engine.task import ProblemTraits, is_few
from jaxga._evaluation import calls
from jaxga._evaluation.host.function import Host, workers_of
from jaxga._evaluation.host.memo import digests
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.preparing import (
    is_costly,
    prepared,
    warn_if_exact,
    warn_of_noisy_constraints,
)
from jaxga._evaluation.trials import Trials
from jaxga._jax.settings import platform
from jaxga._jax.tracing import under_transformation
from jaxga._runner.checkpoint.header import CheckpointHeader, FirstCall
from jaxga._runner.compile.memory import check_state
from jaxga._runner.options.choice import default_max_evals, for_shared_keys
from jaxga._runner.options.progress import Progress
from jaxga._runner.trials import reading, warm_start
from jaxga._spaces.conditions import Constraint, as_constraints
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type, int_type
from jaxga._storage.describe import Description, describe, function_name, sampled
from jaxga._tables.reading import Rows

if TYPE_CHECKING:
    import optax

PolishOption: TypeAlias = "bool | optax.GradientTransformation | None"

_POLISH_EVALS = 500
_ALWAYS_DESCRIBED = (
    *("space", "maximize", "generations", "max_evals", "target", "target_tol", "stall"),
    *("min_diversity", "args", "polish", "polish_evals"),
)
# Newer than the first release, whose checkpoints must still match.
_DESCRIBED_IF_SET = ("has_aux", "vectorized", "x0_spread")


@dataclasses.dataclass(frozen=True)
class Options:
    """Every option that `minimize` and `study` share; `minimize` documents them."""

    fun: UserFunction
    space: Space
    maximize: bool | Iterable[bool]
    generations: int | None
    max_evals: float | None
    target: ArrayLike | None
    target_tol: ArrayLike
    stall: ArrayLike | None
    min_diversity: ArrayLike | None
    args: PyTree
    x0: PyTree
    constraints: tuple[Constraint, ...]
    polish: PolishOption
    polish_evals: int | None
    record: tuple[str, ...]
    time_limit: float | None
    callback: Callable[[Progress], object] | None
    progress: bool | None
    checkpoint: FilePath | None
    has_aux: bool
    vectorized: bool
    batch_size: int | None
    noisy: bool | None
    x0_spread: ArrayLike | None
    shared_keys: bool | None
    trials: Rows | None
    seed: Seed
    _ready: dict[object, Objective] = dataclasses.field(default_factory=dict)
    """By the form of the arguments, so that cells and instances share the work of preparing."""
    _costly: list[bool] = dataclasses.field(default_factory=list)
    _tailored: dict[int, tuple[Algorithm, Algorithm]] = dataclasses.field(
        default_factory=dict, init=False
    )
    _read: dict[bool, Trials | None] = dataclasses.field(default_factory=dict, init=False)

    @staticmethod
    def of(given: dict[str, Any]) -> Options:
        """From a front door's arguments, which may include some of its own."""
        space, x0 = start.space_and_x0(given["space"], given["x0"], given["x0_spread"])
        converted = {
            "space": space,
            "x0": x0,
            "constraints": as_constraints(given["constraints"]),
            "record": records.as_extras(given["record"]),
        }
        given = {
            "maximize": False,
            "trials": None,
            "seed": 0,
            "shared_keys": None,
            **given,
            **converted,
        }
        names = (field.name for field in dataclasses.fields(Options) if field.name[0] != "_")
        options = Options(**{name: given[name] for name in names})
        if not isinstance(options.shared_keys, bool | np.bool_ | None):
            raise TypeError(f"shared_keys must be True, False or None, not {options.shared_keys!r}")
        if options.time_limit is not None:
            number("time_limit", options.time_limit, 0)
        if options.callback is not None and not callable(options.callback):
            raise TypeError(f"callback must be a function, not {options.callback!r}")
        return options

    @functools.cached_property
    def _header(self) -> CheckpointHeader:
        return CheckpointHeader.at(self.checkpoint)

    @property
    def _functions(self) -> list[UserFunction]:
        return [self.fun, *(constraint.fun for constraint in self.constraints)]

    @property
    def _calls_host(self) -> bool:
        return any(isinstance(function, Host) for function in self._functions)

    @property
    def _polishes(self) -> bool:
        return self.polish not in (False, None)

    @property
    def _is_noisy(self) -> bool:
        counted = self._functions if self._header.auto_version > 2 else [self.fun]
        return calls.is_noisy(counted, self.noisy)

    @property
    def first_call(self) -> FirstCall:
        """This call, unless it goes on from a checkpoint."""
        own = FirstCall(self.generations, self.max_evals, workers_of(self.fun))
        return own._replace(**self._header.first or {})

    def remembers(self, ga: AbstractAlgorithm) -> bool:
        """Whether a point that the objective has answered is never asked again."""
        is_exact = not (self._is_noisy or ga._profile.reevaluates)
        is_watched = isinstance(self.fun, Host) and not under_transformation()
        return is_exact and is_watched and self._header.tailors

    def earlier(self, ga: AbstractAlgorithm) -> Trials | None:
        """`trials`, checked."""
        if self.trials is not None and (several := ga.several_objectives) not in self._read:
            form = several, bool(self.has_aux), bool(self.constraints)
            read = reading.read(self.trials, self.space, *form)
            self._read[several] = read and warm_start.with_violations(
                read, self.space, self.constraints, self.args
            )
        return self._read.get(ga.several_objectives)

    def _objective(self, ga: Algorithm, args: PyTree, devices: Any = None) -> Objective:
        calling = (self.has_aux, self.vectorized, self.batch_size, devices)
        return Objective.of(self.fun, args, self.constraints, ga.several_objectives, *calling)

    def _is_costly(self, ga: Algorithm, args: PyTree) -> bool:
        """As for the first cell, so that all run the same algorithm."""
        if ga._profile.is_self_configuring and not self._costly:
            self._costly.append(is_costly(self._objective(ga, args), self.space))
        return any(self._costly)

    def _configured(self, ga: Algorithm, args: PyTree = ()) -> Algorithm:
        if id(ga) not in self._tailored:
            own = self._tailor(ga, args)
            own = for_shared_keys(own, self._functions) if self.shared_keys else own
            self._tailored[id(ga)] = ga, own
        return self._tailored[id(ga)][1]

    def _tailor(self, ga: Algorithm, args: PyTree) -> Algorithm:
        if not self._header.tailors:
            return ga._configured(self.space, None, 1)
        first, can_run_out = self.first_call, not any(c._kept for c in self.constraints)
        generations, max_evals = self._budget(ga, first.generations, first.max_evals)
        version = self._header.auto_version
        is_large = self.space.size > auto.MOST_FOR_A_GA[self._is_noisy]
        if "lineage" in self.record and (is_large or self.space.dependent):
            version = min(version, 2)  # Only a GA has a lineage, and these rules always choose one.
        few = is_few(max_evals) and (
            version < 3 or self.trials is not None or self._is_costly(ga, args)
        )
        few |= self.remembers(ga) and can_run_out and self.space.count <= auto.MODELLED
        traits = ProblemTraits(
            self._is_noisy,
            few and generations is None,
            self.x0_spread is not None,
            first.workers,
            version,
        )
        return ga._configured(self.space, traits, None)

    def _size(self, ga: Algorithm, genome: Genome, x0: PyTree) -> int:
        """Of each population at the start."""
        max_evals = self._budget(ga, self.first_call.generations, self.first_call.max_evals)[1]
        max_evals = max_evals and max_evals - self._polish_evals(max_evals)
        size = start.population_size(self._header.sized(ga), genome, max_evals, x0)
        if (trials := self.earlier(ga)) and callable(ga.population_size):
            return auto.size_with(ga, size, 1 if x0 is None else row_count(x0), len(trials.fun))
        return size

    def job(self, ga: Algorithm, args: PyTree, devices: Sequence[jax.Device] | None = None) -> Job:
        """The job for one GA and one set of arguments, with every mismatch refused.

        `devices` is None in a study, which spreads whole runs.
        """
        ga = self._configured(ga, args)
        space, several, profile = self.space, ga.several_objectives, ga._profile
        objective = self._objective(ga, args, devices)
        sign = start.signs(self.maximize)
        if several and (self.target is not None or self._polishes):
            raise ValueError("target and polish need a single objective; leave them out")
        if sign.ndim and not several:
            raise ValueError("a list for maximize needs several objectives: use presets.nsga2()")

        if self._is_noisy and not profile.estimates_every:
            warn_of_noisy_constraints(self.constraints, self.noisy)

        generations, max_evals = self._budget(ga, self.generations, self.max_evals)
        reserved = self._polish_evals(max_evals)
        genome, x0 = Genome(ga.coding, space), start.points(space, self.x0)
        size, known = self._size(ga, genome, x0) * profile.populations, self.earlier(ga)
        check_state(profile.cells or size * profile.growth, space, profile)
        start.check_room(x0, size)
        least, most = start.batch_sizes(ga, genome, size)
        algorithm, spread = pinned(ga, space), start.spread(space, x0, self.x0_spread)
        # At least one point is new, whose answer tells the shapes of the rest.
        if known and (room := size - (1 if x0 is None else row_count(x0))):
            known = warm_start.first_members(algorithm, space, known, sign, size, room)
        elif known:
            raise ValueError("the population has no room for trials; raise population_size")
        if known and x0 is None and self._header.auto_version > 2:
            seed = rng.seed_words(self.seed)
            x0 = warm_start.advised_points(algorithm, space, known, sign, seed, size)
        inherited = len(known.fun) if known else 0
        first = size - inherited
        if max_evals is not None:
            if max_evals < first:
                raise ValueError(
                    f"max_evals is {max_evals}, but the first population alone needs {first}; "
                    "raise max_evals or lower population_size"
                )
            reserved = min(reserved, max_evals - first)
            max_evals -= reserved
            # Where batches vary in size, the last may be cut short.
            affordable = (
                max_evals - first + (least - 1) * (least < most and profile.growth == 1)
            ) // least
            generations = affordable if generations is None else min(generations, affordable)
        assert generations is not None
        evaluations = min(filter(None, (first + generations * most, max_evals)))
        if evaluations + reserved > np.iinfo(int_type()).max:
            raise ValueError(
                f"one run of {evaluations:,} evaluations overflows a 32-bit counter; lower the "
                "budget, or set jax_enable_x64"
            )

        stop = StopRules.of(self.target, self.target_tol, self.stall, self.min_diversity)
        stop = dataclasses.replace(
            stop, untried=self._untried(ga), may_diverge=not (space.is_bounded or profile.cells)
        )
        if least < most and max_evals is not None:
            stop = dataclasses.replace(stop, max_evals=start.as_counter(max_evals))
        extras = self.record
        if objective.fun_on_host and not objective.vectorized:
            extras = records.as_extras([*extras, "trials"])
        polish = None
        if self._polishes:
            optimizer = None if isinstance(self.polish, bool) else self.polish
            rows = reserved * ("trials" in extras)
            polish = Polish(optimizer, np.asarray(reserved, int_type()), rows)
        horizon = start.horizon(max_evals and max_evals + inherited, size, least)
        # A study's checkpoint fixes its blocks, and debugging needs runs one at a time.
        debuggable = devices is not None or self.checkpoint is None
        return Job(
            algorithm=algorithm,
            space=space,
            objective=self._prepared(objective, first, debuggable),
            sign=sign,
            x0=x0,
            x0_spread=spread,
            earlier=known,
            stop=stop,
            polish=polish,
            size=size,
            # The last generations make an estimate, whichever limit ends the run.
            horizon=np.asarray(generations, np.int32) if profile.estimates_every else horizon,
            max_evals=start.as_counter(evaluations),
            noisy=self._is_noisy,
            shares_keys=profile.shares_keys if self.shared_keys is None else bool(self.shared_keys),
            extras=extras,
            generations=generations,
            evaluations=evaluations,
            widest=max(first, most),
        )

    def _untried(self, ga: Algorithm) -> Numbers | None:
        trials = self.earlier(ga)
        # To learn the structure of aux, one of the earlier trials may be made again.
        if not self.remembers(ga) or (trials and self.has_aux) or self.space.count == np.inf:
            return None
        tried = len(set(digests(trials.x))) if trials else 0
        return np.asarray(self.space.count - tried, int_type())

    def _prepared(self, objective: Objective, rows: int, debuggable: bool) -> Objective:
        leaves, structure = jax.tree.flatten(objective.traced_part())
        form = structure, *((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        if form not in self._ready:
            self._ready[form] = prepared(objective, self.space, rows, self._polishes, debuggable)
            if self._is_noisy:
                warn_if_exact(self._ready[form])
        own = {
            "args": objective.args,
            "given_args": objective.given_args,
            "arg_orders": objective.arg_orders,
        }
        return dataclasses.replace(self._ready[form], **own)

    def _budget(
        self, ga: Algorithm, generations: int | None, max_evals: float | None
    ) -> tuple[int | None, int | None]:
        if generations is None and max_evals is None:
            generations = ga.default_generations
            if generations is None:
                each = default_max_evals(self.space, self._calls_host)
                max_evals = each * ga._profile.populations
        return (
            None if generations is None else whole_number("generations", generations),
            None if max_evals is None else whole_number("max_evals", max_evals, 1),
        )

    def _polish_evals(self, max_evals: int | None) -> int:
        if not self._polishes:
            return 0
        if self.polish is not True and not hasattr(self.polish, "update"):
            raise TypeError(
                f"polish must be True or an optax optimiser such as optax.adam(1e-3), "
                f"not {self.polish!r}"
            )
        if self._calls_host:
            raise ValueError(
                "polish needs gradients, which a host function has not; set polish=False"
            )
        if not any(variable._is_continuous for variable in self.space.variables):
            raise ValueError(
                "polish moves real variables, and this space has none (or only with a step); "
                "set polish=False"
            )
        if self.polish_evals is not None:
            return min(whole_number("polish_evals", self.polish_evals), (max_evals or 2**62) - 1)
        return min(_POLISH_EVALS, (max_evals or 2**62) // 10)

    def described(self, ga: Algorithm) -> Description:
        """All that decides the outcome, but the seeds and a grid."""
        names = [*_ALWAYS_DESCRIBED, *(name for name in _DESCRIBED_IF_SET if getattr(self, name))]
        ga = self._configured(ga)
        settings = {name: getattr(self, name) for name in names} | {
            "objective": function_name(self.fun.fun if isinstance(self.fun, Host) else self.fun),
            "ga": map_schedules(sampled, ga),
            "constraints": [(c._lower, c._upper, c.tol) for c in self.constraints],
            "on_host": [isinstance(function, Host) for function in self._functions],
            "record": self.record,
            "x0": start.points(self.space, self.x0),
            "precision": str(float_type()),
            "backend": platform(),
        }
        if self.shared_keys is not None:
            settings["shared_keys"] = bool(self.shared_keys)
        if for_many := getattr(ga, "_for_many", None):
            settings["ga_for_many_objectives"] = for_many
        if ga._profile.cells:
            settings["map"] = vars(ga)["cells"]
        if trials := self.earlier(ga):
            settings["trials"] = trials.x, trials.fun
        return describe(settings)
