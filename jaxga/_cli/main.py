"""The commands."""

from __future__ import annotations

import argparse
import contextlib
import inspect
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import platformdirs

from jaxga import presets
from jaxga._analysis.metrics import METRICS
from jaxga._cli import inputs, output, parser, values
from jaxga._core.advice import Remedy, advice_of
from jaxga._core.checks import one_of
from jaxga._engine.result import Result
from jaxga._engine.stopping import Status
from jaxga._load import load
from jaxga._optimize import maximize, minimize, pareto
from jaxga._studies.merging import merge
from jaxga._studies.running import study
from jaxga._studies.study import Study
from jaxga.problems import Problem

_MISTAKE, _NO_ANSWER, _INTERRUPTED = 2, 1, 130
_FOR_STUDIES = ("csv", "compare", "select", "ranks", "latex", "ioh")
_REMEDIES: dict[Remedy, str] = {
    "host": "write it with jax.numpy, or pass --host",
    "several_objectives": "reduce it to one, pass --ga nsga2, or, for (value, aux), pass --has-aux",
    "has_aux": "for (value, aux), pass --has-aux",
    "vectorized": "if the objective takes a batch of points, pass --vectorized",
    "vectorized_jax": "if the objective takes a batch of points, pass --vectorized-jax",
    "no_aux": "return both, or leave --has-aux out",
}


def _configure_jax(flags: argparse.Namespace) -> None:
    if flags.x64:
        jax.config.update("jax_enable_x64", True)
    if flags.no_cache or jax.config.values["jax_compilation_cache_dir"]:
        return
    # Without a writable cache folder, compiling is only slower.
    with contextlib.suppress(OSError):
        folder = platformdirs.user_cache_path("jaxga", ensure_exists=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _join_other_hosts(flags: argparse.Namespace) -> None:
    given = (flags.coordinator, flags.processes, flags.process_id)
    if given.count(None) not in (0, 3):
        raise ValueError("--coordinator, --processes and --process-id go together")
    if flags.coordinator:
        jax.distributed.initialize(
            *given,
            coordinator_bind_address=flags.coordinator,
            cluster_detection_method="deactivate",
        )


def _options(flags: argparse.Namespace) -> dict[str, Any]:
    names = ("generations", "max_evals", "target", "stall", "time_limit", "checkpoint", "polish")
    devices = None if flags.devices is None else jax.local_devices()[: max(flags.devices, 0)]
    if devices is not None and not 0 < flags.devices == len(devices):
        raise ValueError(f"--devices must be from 1 to {jax.local_device_count()}, as JAX has here")
    return {name: getattr(flags, name) for name in (*names, "noisy", "has_aux", "batch_size")} | {
        "vectorized": flags.vectorized_jax,
        "devices": devices,
        "record": ["trials"] * bool(flags.trials),
    }


def _stop_near_optimum(flags: argparse.Namespace, problems: dict[Any, Problem]) -> dict[str, Any]:
    if flags.precision is None:
        return {}
    if flags.target is not None or any(p.optimum is None for p in problems.values()):
        raise ValueError("--precision needs problems whose optimum is known, and no --target")
    only, *others = problems.values()
    return {"target": "optimum" if others else only.optimum, "target_tol": flags.precision}


def _exit_code(result: Result) -> int:
    status = np.asarray(result.status)
    if (status == Status.INTERRUPTED).any():
        return _INTERRUPTED
    unanswered = (Status.NO_FINITE_VALUE, Status.INFEASIBLE, Status.BEATEN, Status.DIVERGED)
    return _NO_ANSWER if np.isin(status, unanswered).all() else 0


def _solve(flags: argparse.Namespace) -> Result:
    problems = inputs.problems_from(flags)
    (problem, *more), (ga, *others) = (
        problems.values(),
        inputs.gas_from(flags, problems.values()).values(),
    )
    if others or more:
        raise ValueError("run takes one --ga and one problem; compare several with `jaxga study`")
    options = _options(flags) | _stop_near_optimum(flags, problems)
    options |= {"ga": ga, "seed": flags.seed, "constraints": problem.constraints}
    if ga.several_objectives:
        return pareto(problem.fun, problem.space, maximize=problem.maximize, **options)
    return (maximize if problem.maximize else minimize)(problem.fun, problem.space, **options)


def _run(flags: argparse.Namespace) -> int:
    output.check_destinations(flags)
    _configure_jax(flags)
    with output.reserved_for_json(flags):
        result = _solve(flags)
    output.show_run(result, flags)
    return _exit_code(result)


def _solve_many(flags: argparse.Namespace, problems: dict[Any, Problem]) -> Study:
    gas = inputs.gas_from(flags, problems.values())
    grid = dict(values.assignment("--grid", text) for text in flags.grid)
    if len(grid) < len(flags.grid):
        raise ValueError("--grid names a path twice; put all its values in one, as path=a,b")
    ranks = flags.ranks or flags.plot_kind == "ranks"
    if (flags.compare or ranks) and len(gas) == 1 and all(len(axis) == 1 for axis in grid.values()):
        raise ValueError(
            f"--{'ranks' if ranks else 'compare'} needs two or more cells; add --grid, or several "
            "GAs as --ga a,b"
        )
    if ranks and len(problems) == 1:
        raise ValueError("--ranks needs several problems, as in sphere,rastrigin or bbob")
    one_of("--metric", flags.metric or METRICS[0], METRICS)
    if flags.metric == "igd" and any(problem.front is None for problem in problems.values()):
        raise ValueError("--metric igd needs a problem whose true front is known")
    options = _options(flags) | _stop_near_optimum(flags, problems)
    options |= {"seeds": flags.seeds, "grid": grid, "race": flags.race}
    options["ga"] = gas if len(gas) > 1 else next(iter(gas.values()))
    only, *others = problems.values()
    if others:
        return study(problems, **options)
    return study(
        only.fun, only.space, maximize=only.maximize, constraints=only.constraints, **options
    )


def _study(flags: argparse.Namespace) -> int:
    output.check_destinations(flags)
    _configure_jax(flags)
    with output.reserved_for_json(flags):
        _join_other_hosts(flags)
        problems = inputs.problems_from(flags)
        found = _solve_many(flags, problems)
    truth = {"igd": "front", "aocc": "optimum"}.get(flags.metric)
    known = zip(found._problems, problems.values(), strict=True)
    if jax.process_index() == 0:
        output.show_study(
            found, flags, reference=truth and {name: getattr(p, truth) for name, p in known}
        )
    return _exit_code(found)


def _report(flags: argparse.Namespace) -> int:
    output.check_destinations(flags)
    saved, *others = map(load, flags.file)
    saved = merge([saved, *others]) if others else saved
    if isinstance(saved, Study):
        for text in flags.select:
            axis, wanted = values.split("--select", text)
            one_of("axis", axis, saved.axes)
            by_text = {str(label): label for label in saved.axes[axis]}
            parts = [wanted] if wanted in by_text else wanted.split(",")
            labels = [
                by_text[p] if p in by_text else values.assignment("--select", f"{axis}={p}")[1][0]
                for p in parts
            ]
            saved = saved.sel({axis: labels if len(labels) > 1 else labels[0]})
        output.show_study(saved, flags, target=flags.target, max_evals=flags.max_evals)
    elif isinstance(saved, Result) and not any(getattr(flags, name) for name in _FOR_STUDIES):
        output.show_run(saved, flags)
    else:
        raise ValueError(
            f"{flags.file[0]} holds a {type(saved).__name__}, and this needs a saved study"
        )
    return 0


def _list(flags: argparse.Namespace) -> int:
    sections = {
        "problems": inputs.PROBLEMS,
        "presets": {name: getattr(presets, name) for name in presets.__all__},
    }
    described = {
        section: {
            name: (inspect.getdoc(item) or "").splitlines()[0] for name, item in items.items()
        }
        for section, items in sections.items()
    }
    if flags.json:
        output.print_json(
            described | {"operators": {k: list(v) for k, v in values.OPERATORS.items()}}
        )
        return 0
    described["operators"] = {field: ", ".join(names) for field, names in values.OPERATORS.items()}
    for section, lines in described.items():
        output.say(
            f"{section}:\n" + "".join(f"  {name:<22}{line}\n" for name, line in lines.items())
        )
    return 0


def _one_line(error: BaseException) -> str:
    cause, remedy, where_it_failed = advice_of(error)
    text = f"{cause}; {_REMEDIES[remedy]}" if remedy else str(error)
    text = f"{text} {where_it_failed}"
    if not (isinstance(error, ValueError | TypeError | MemoryError | OSError) and str(error)):
        where = traceback.extract_tb(error.__traceback__)[-1]
        text = f"{type(error).__name__}: {text} ({where.filename}, line {where.lineno})"
    return " ".join(text.split())


def _salvage(error: Exception, flags: argparse.Namespace) -> str:
    """Save what a failed call had found, and say what became of it."""
    found = next((value for value in vars(error).values() if isinstance(value, Result)), None)
    if found is None:
        return ""
    if flags.save:
        with contextlib.suppress(OSError):
            found.save(flags.save)
            return f"; what was found so far is in {flags.save}"
    if np.ndim(found.fun):
        return "; with --save or --checkpoint, what was found so far would be kept"
    return " ".join(f"; the best so far was {found.fun} at x = {found.labelled}".split())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"jaxga: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    flags = parser.build().parse_args(argv)
    commands = {"run": _run, "study": _study, "report": _report, "list": _list}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return commands[flags.command](flags)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception as error:
        salvage = _salvage(error, flags)
        if flags.debug:
            raise
        print(f"jaxga: error: {_one_line(error)}{salvage}", file=sys.stderr)
        return _MISTAKE
