"""A call as plain data, for a result's `settings` and for matching a checkpoint."""

from __future__ import annotations

from jaxga._core.tree import map_schedules
from jaxga._engine import start
from jaxga._engine.algorithm import Algorithm
from jaxga._evaluation.host.function import Host
from jaxga._jax.settings import platform
from jaxga._runner.options.options import Options
from jaxga._spaces.variables import float_type
from jaxga._storage.describe import Description, describe, function_name, sampled

_ALWAYS = (
    *("space", "maximize", "generations", "max_evals", "target", "target_tol", "stall"),
    *("min_diversity", "polish", "polish_evals", "record"),
)
# Checkpoints of format 1 lack these, and must still match.
_IF_SET = ("has_aux", "vectorized", "x0_spread")


def of_objective(options: Options) -> dict[str, object]:
    """All that decides a point's values."""
    fun = options.fun
    return {
        "objective": function_name(fun.fun if isinstance(fun, Host) else fun),
        "args": options.args,
        "constraints": [(c._lower, c._upper, c.tol) for c in options.constraints],
        "on_host": [isinstance(function, Host) for function in options.functions],
    }


def of_call(options: Options, ga: Algorithm) -> Description:
    """All that decides the outcome, but the seeds and a grid. `ga` has been configured."""
    names = [*_ALWAYS, *(name for name in _IF_SET if getattr(options, name))]
    settings = {name: getattr(options, name) for name in names} | of_objective(options)
    settings |= ga._settings | {
        "ga": map_schedules(sampled, ga),
        "x0": start.points(options.space, options.x0),
        "precision": str(float_type()),
        "backend": platform(),
    }
    if options.shared_keys is not None:
        settings["shared_keys"] = bool(options.shared_keys)
    if trials := options.earlier(ga):
        settings["trials"] = trials.x, trials.fun
    return describe(settings)
