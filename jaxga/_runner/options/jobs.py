"""From the caller's options to a `Job`, with every mismatch refused."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from jaxga._arrays import rng
from jaxga._arrays.lanes import row_count
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import records, start
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.pinning import pinned
from jaxga._engine.polish import Polish
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.run import Job
from jaxga._engine.stopping import StopRules
from jaxga._evaluation.host.memo import digests
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.preparing import (
    is_costly,
    prepared,
    warn_if_exact,
    warn_of_noisy_constraints,
)
from jaxga._evaluation.trials import Trials
from jaxga._runner.compile.memory import check_state
from jaxga._runner.options import configuring, settings
from jaxga._runner.options.budget import Budget
from jaxga._runner.options.choice import for_shared_keys
from jaxga._runner.options.options import Options
from jaxga._runner.trials import warm_start
from jaxga._spaces.genome import Genome
from jaxga._spaces.variables import int_type
from jaxga._storage.describe import Description


class JobBuilder:
    """For one call. A study's cells, and a problem's instances, share the work of tracing."""

    def __init__(self) -> None:
        self._is_costly: bool | None = None
        self._objectives: dict[object, Objective] = {}
        # By ids, so each entry holds on to what they belong to.
        self._algorithms: dict[tuple[int, int], tuple[Algorithm, Options, Algorithm]] = {}

    def _configured(self, options: Options, ga: Algorithm, args: PyTree) -> Algorithm:
        def is_first_costly() -> bool:
            """The first cell decides, so that all run the same algorithm."""
            if self._is_costly is None and ga._profile.is_self_configuring:
                self._is_costly = is_costly(options.objective(ga, args), options.space)
            return bool(self._is_costly)

        if (ids := (id(options), id(ga))) not in self._algorithms:
            own = configuring.configured(options, ga, is_first_costly)
            own = for_shared_keys(own, options.functions) if options.shared_keys else own
            self._algorithms[ids] = own, options, ga
        return self._algorithms[ids][0]

    def _prepared(
        self, options: Options, objective: Objective, rows: int, debuggable: bool
    ) -> Objective:
        leaves, structure = jax.tree.flatten(objective.traced_part())
        form = structure, *((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        if form not in self._objectives:
            ready = prepared(objective, options.space, rows, options.polishes, debuggable)
            if options.is_noisy:
                warn_if_exact(ready)
            self._objectives[form] = ready
        own = {name: getattr(objective, name) for name in ("args", "given_args", "arg_orders")}
        return dataclasses.replace(self._objectives[form], **own)

    def described(self, options: Options, ga: Algorithm) -> Description:
        return settings.of_call(options, self._configured(options, ga, options.args))

    def job(
        self,
        options: Options,
        ga: Algorithm,
        args: PyTree,
        devices: Sequence[jax.Device] | None = None,
    ) -> Job:
        """`devices` is None in a study, which spreads whole runs."""
        ga = self._configured(options, ga, args)
        space, profile = options.space, ga._profile
        objective, sign = options.objective(ga, args, devices), _signs(options, ga)
        if options.is_noisy and not profile.estimates_every:
            warn_of_noisy_constraints(options.constraints, options.noisy)

        budget = Budget.of(options, ga, options.generations, options.max_evals)
        genome, x0 = Genome(ga.coding, space), start.points(space, options.x0)
        size = configuring.population_size(options, ga, genome, x0)
        check_state(profile.most_members(size), space, profile)
        start.check_room(x0, size)
        least, most = start.batch_sizes(ga, genome, size)
        algorithm, spread = pinned(ga, space), start.spread(space, x0, options.x0_spread)
        earlier, x0 = _first_points(options, algorithm, sign, size, x0)
        first = size - (inherited := len(earlier.fun) if earlier else 0)
        generations, evaluations, max_evals, polish_evals = budget.for_batches(
            first, least, most, cuts_last=least < most and profile.growth == 1
        )
        horizon = start.horizon(max_evals and max_evals + inherited, size, least)

        extras = options.record
        if objective.fun_on_host and not objective.vectorized:
            extras = records.as_extras([*extras, "trials"])
        # A study's checkpoint fixes its blocks, and debugging needs runs one at a time.
        debuggable = devices is not None or options.checkpoint is None
        return Job(
            stop=_stop_rules(options, ga, max_evals if least < most else None),
            algorithm=algorithm,
            space=space,
            objective=self._prepared(options, objective, first, debuggable),
            sign=sign,
            x0=x0,
            x0_spread=spread,
            earlier=earlier,
            polish=_polish(options, polish_evals, "trials" in extras),
            size=size,
            # The last generations make an estimate, whichever limit ends the run.
            horizon=np.asarray(generations, np.int32) if profile.estimates_every else horizon,
            max_evals=start.as_counter(evaluations),
            noisy=options.is_noisy,
            shares_keys=bool(
                profile.shares_keys if options.shared_keys is None else options.shared_keys
            ),
            extras=extras,
            generations=generations,
            evaluations=evaluations,
            widest=max(first, most),
        )


def _signs(options: Options, ga: Algorithm) -> np.ndarray:
    sign = start.signs(options.maximize)
    if ga.several_objectives and (options.target is not None or options.polishes):
        raise ValueError("target and polish need a single objective; leave them out")
    if sign.ndim and not ga.several_objectives:
        raise ValueError("a list for maximize needs several objectives: use presets.nsga2()")
    return sign


def _first_points(
    options: Options, algorithm: AbstractAlgorithm, sign: Numbers, size: int, x0: PyTree
) -> tuple[Trials | None, PyTree]:
    """The earlier trials that join the first population, and the points to evaluate beside them."""
    if not (trials := options.earlier(algorithm)):
        return None, x0
    # At least one point is new, whose answer tells the shapes of the rest.
    if not (room := size - (1 if x0 is None else row_count(x0))):
        raise ValueError("the population has no room for trials; raise population_size")
    trials = warm_start.first_members(algorithm, options.space, trials, sign, size, room)
    if x0 is None and options.header.auto_version > 2:
        seed = rng.seed_words(options.seed)
        x0 = warm_start.advised_points(algorithm, options.space, trials, sign, seed, size)
    return trials, x0


def _stop_rules(options: Options, ga: Algorithm, max_evals: int | None) -> StopRules:
    return dataclasses.replace(
        StopRules.of(options.target, options.target_tol, options.stall, options.min_diversity),
        max_evals=None if max_evals is None else start.as_counter(max_evals),
        untried=_untried(options, ga),
        may_diverge=not (options.space.is_bounded or ga._profile.cells),
    )


def _untried(options: Options, ga: Algorithm) -> Numbers | None:
    trials, count = options.earlier(ga), options.space.count
    # To learn the structure of aux, one of the earlier trials may be made again.
    if not options.remembers(ga) or (trials and options.has_aux) or count == np.inf:
        return None
    return np.asarray(count - (len(set(digests(trials.x))) if trials else 0), int_type())


def _polish(options: Options, evaluations: int, keeps_trials: bool) -> Polish | None:
    if not options.polishes:
        return None
    optimizer = None if isinstance(options.polish, bool) else options.polish
    return Polish(optimizer, np.asarray(evaluations, int_type()), evaluations * keeps_trials)
