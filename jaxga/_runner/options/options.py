"""The options that `minimize` and `study` share, checked."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from jax.typing import ArrayLike

from jaxga._core.checks import number
from jaxga._core.types import FilePath, PyTree, Seed, UserFunction
from jaxga._engine import records, start
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._evaluation import calls
from jaxga._evaluation.host.function import Host, workers_of
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.trials import Trials
from jaxga._jax.tracing import under_transformation
from jaxga._runner.checkpoint.header import CheckpointHeader, FirstCall
from jaxga._runner.options.progress import Progress
from jaxga._runner.trials import reading, warm_start
from jaxga._spaces.conditions import Constraint, as_constraints
from jaxga._spaces.space import Space
from jaxga._tables.reading import Rows

if TYPE_CHECKING:
    import optax

PolishOption: TypeAlias = "bool | optax.GradientTransformation | None"


@dataclasses.dataclass(frozen=True)
class Options:
    """`minimize` documents them."""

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
    _read: dict[bool, Trials | None] = dataclasses.field(default_factory=dict, init=False)

    @staticmethod
    def of(given: dict[str, Any]) -> Options:
        """From a public function's arguments, which may include some of its own."""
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
    def header(self) -> CheckpointHeader:
        return CheckpointHeader.at(self.checkpoint)

    @property
    def functions(self) -> list[UserFunction]:
        return [self.fun, *(constraint.fun for constraint in self.constraints)]

    @property
    def calls_host(self) -> bool:
        return any(isinstance(function, Host) for function in self.functions)

    @property
    def polishes(self) -> bool:
        return self.polish not in (False, None)

    @property
    def is_noisy(self) -> bool:
        counted = self.functions if self.header.auto_version > 2 else [self.fun]
        return calls.is_noisy(counted, self.noisy)

    @property
    def first_call(self) -> FirstCall:
        """This call, unless it goes on from a checkpoint."""
        own = FirstCall(self.generations, self.max_evals, workers_of(self.fun))
        return own._replace(**self.header.first or {})

    def remembers(self, ga: AbstractAlgorithm) -> bool:
        """Whether a point that the objective has answered is never asked again."""
        is_exact = not (self.is_noisy or ga._profile.reevaluates)
        is_watched = isinstance(self.fun, Host) and not under_transformation()
        return is_exact and is_watched and self.header.configures

    def earlier(self, ga: AbstractAlgorithm) -> Trials | None:
        """`trials`, checked."""
        if self.trials is not None and (several := ga.several_objectives) not in self._read:
            form = several, bool(self.has_aux), bool(self.constraints)
            read = reading.read(self.trials, self.space, *form)
            self._read[several] = read and warm_start.with_violations(
                read, self.space, self.constraints, self.args
            )
        return self._read.get(ga.several_objectives)

    def objective(self, ga: AbstractAlgorithm, args: PyTree, devices: Any = None) -> Objective:
        calling = (self.has_aux, self.vectorized, self.batch_size, devices)
        return Objective.of(self.fun, args, self.constraints, ga.several_objectives, *calling)
