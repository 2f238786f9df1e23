"""What `auto` is told of a call, to choose its operators and its population size by."""

from __future__ import annotations

from collections.abc import Callable

from jaxga._algorithms import auto
from jaxga._arrays.lanes import row_count
from jaxga._core.types import PyTree
from jaxga._engine import start
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.task import ProblemTraits, is_few
from jaxga._runner.options.budget import Budget
from jaxga._runner.options.options import Options
from jaxga._spaces.genome import Genome


def configured(options: Options, ga: Algorithm, is_costly: Callable[[], bool]) -> Algorithm:
    """The algorithm that really runs. `is_costly` traces the objective, so it is asked last."""
    space, version = options.space, options.header.auto_version
    if not options.header.configures:
        return ga._configured(space, None, 1)
    is_large = space.size > auto.MOST_FOR_A_GA[options.is_noisy]
    if "lineage" in options.record and (is_large or space.dependent):
        version = min(version, 2)  # Only a GA has a lineage, and these rules always choose one.
    budget, can_run_out = (
        Budget.of_first_call(options, ga),
        not any(c._kept for c in options.constraints),
    )
    few = is_few(budget.max_evals) and (version < 3 or options.trials is not None or is_costly())
    few |= options.remembers(ga) and can_run_out and space.count <= auto.MODELLED
    traits = ProblemTraits(
        noisy=options.is_noisy,
        few=few and budget.generations is None,
        local=options.x0_spread is not None,
        workers=options.first_call.workers,
        version=version,
    )
    return ga._configured(space, traits, None)


def population_size(options: Options, ga: Algorithm, genome: Genome, x0: PyTree) -> int:
    """Of all its populations together, at the start."""
    max_evals = Budget.of_first_call(options, ga).search_evals
    size = start.population_size(options.header.sized(ga), genome, max_evals, x0)
    if (trials := options.earlier(ga)) and callable(ga.population_size):
        size = auto.size_with(ga, size, 1 if x0 is None else row_count(x0), len(trials.fun))
    return size * ga._profile.populations
