"""Each tuner, as a function from a problem, a budget and a seed to the best value found."""

from __future__ import annotations

import math
import tempfile
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxga
from benchmarks.pipelines import FULL, Point, Problem

if TYPE_CHECKING:
    import optuna


def suggested(trial: optuna.Trial, space: dict[str, Any]) -> Point:
    """A point by Optuna's own calls. Each variable must follow those that it depends on."""
    x: Point = {}
    for name, variable in space.items():
        if isinstance(variable, jaxga.When):
            needs = variable.conditions.items()
            if not all(k in x and x[k] in np.atleast_1d(allowed).tolist() for k, allowed in needs):
                continue
            variable = variable.variable
        if isinstance(variable, jaxga.Categorical):
            x[name] = trial.suggest_categorical(name, variable.choices)
        else:
            draw = trial.suggest_int if isinstance(variable, jaxga.Integer) else trial.suggest_float
            x[name] = draw(name, variable.low.item(), variable.high.item(), log=variable.log)
    return x


def tpe_study(seed: int, constant_liar: bool = False, **options: Any) -> optuna.Study:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    sampler = optuna.samplers.TPESampler(
        seed=seed, multivariate=True, group=True, constant_liar=constant_liar
    )
    return optuna.create_study(sampler=sampler, study_name=str(seed), **options)


def tpe(problem: Problem, evaluations: int, seed: int) -> float:
    study = tpe_study(seed)
    study.optimize(lambda trial: problem.fun(suggested(trial, problem.space)), evaluations)
    return study.best_value


def minimize(problem: Problem, evaluations: int, seed: int) -> float:
    fun = jaxga.host(problem.fun)
    return float(jaxga.minimize(fun, problem.space, max_evals=evaluations, seed=seed).fun)


def optimizer(problem: Problem, evaluations: int, seed: int) -> float:
    search = jaxga.Optimizer(problem.space, max_evals=evaluations, seed=seed)
    for _ in range(evaluations):
        trial = search.ask()
        search.tell(trial, problem.fun(trial.x))
    return float(search.result().fun)


# Below, the budget counts full runs.


def hyperband(problem: Problem, runs: int, seed: int) -> float:
    """A trial pays only for the steps that it has made, however often it was looked at."""
    import optuna

    study = tpe_study(seed, pruner=optuna.pruners.HyperbandPruner(1, FULL, 3))
    left, best = runs * FULL, math.inf
    while left >= FULL:
        trial = study.ask()
        curve = problem.fun(suggested(trial, problem.space))
        for step in (1, 3, 9, 27):
            trial.report(curve[step - 1], step)
            if trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            step, best = FULL, min(best, curve[-1])
            study.tell(trial, curve[-1])
        left -= step
    return best


def dehb(problem: Problem, runs: int, seed: int) -> float:
    import ConfigSpace
    from dehb import DEHB
    from loguru import logger

    def own(name: str, v: Any) -> object:
        if isinstance(v, jaxga.Categorical):
            return ConfigSpace.Categorical(name, v.choices)
        kind = ConfigSpace.Integer if isinstance(v, jaxga.Integer) else ConfigSpace.Float
        return kind(name, (v.low.item(), v.high.item()), log=v.log)

    space = ConfigSpace.ConfigurationSpace(seed=seed)
    space.add([own(*pair) for pair in problem.space.items()])
    left, best = runs * FULL, math.inf
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"output_path": folder, "save_freq": "end", "n_workers": 1}
        search = DEHB(space, min_fidelity=1, max_fidelity=FULL, seed=seed, **quiet)
        logger.remove()
        while (fidelity := round((job := search.ask())["fidelity"])) <= left:
            value, left = problem.fun(dict(job["config"]))[fidelity - 1], left - fidelity
            best = min(best, value) if fidelity == FULL else best
            search.tell(job, {"fitness": value, "cost": fidelity})
    return best


def with_fidelity(problem: Problem, runs: int, seed: int) -> float:
    fun = jaxga.host(lambda x, fidelity: problem.fun(x)[fidelity - 1])
    options = {"fidelity": (1, FULL), "max_cost": runs * FULL, "seed": seed}
    return float(jaxga.minimize(fun, problem.space, **options).fun)


def without_fidelity(problem: Problem, runs: int, seed: int) -> float:
    return minimize(problem._replace(fun=lambda x: problem.fun(x)[-1]), runs, seed)
