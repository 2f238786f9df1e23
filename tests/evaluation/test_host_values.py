"""Values that cross to host code and back."""

import importlib
import math
import os
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import BOX, assert_same, preset

import jaxga
from jaxga import Categorical, Integer, JaxgaWarning, Status, host
from jaxga._evaluation.host import module_state

GA = jaxga.GA(12)


def seen_by(space, wrap=host, door=jaxga.minimize, **options):
    seen = []
    fun = wrap(lambda x: seen.append(x) or np.zeros(np.shape(x)[:1] if wrap is not host else ()))
    return seen, door(fun, space, ga=GA, **{"generations": 1, **options})


def test_whole_numbers_do_not_wrap_and_values_keep_their_precision():
    space = {"n": Integer(0, 10**12), "x": (-5, 5)}
    fun = host(lambda x: 1e9 + (x["x"] - 3) ** 2 + (x["n"] ** 1 < 2**40 / 2))
    result = jaxga.minimize(fun, space, ga=GA, generations=150)
    assert (result.x["x"], result.x["n"] > 2**39) == (pytest.approx(3, abs=0.01), True)
    assert result.fun == fun(result.x)
    assert not jax.enable_x64.value


def test_under_jit_they_arrive_wide_and_within_the_true_bounds():
    seen, space = (
        [],
        {"n": Integer(0, 200_000), "x": jaxga.Real([0.1, 0.7, 0], [0.3, 0.7, math.pi])},
    )
    fun = host(lambda x: seen.append(x) or (x["n"] - 70_000) ** 2)
    x0 = {"n": 200_000, "x": [0.3, 0.7, math.pi]}
    assert jax.jit(lambda: jaxga.minimize(fun, space, ga=GA, generations=0, x0=x0).fun)() >= 0
    assert (seen[0]["n"].dtype, seen[0]["x"].dtype) == (np.int64, np.float64)
    assert (seen[0]["x"] <= x0["x"]).all() and (seen[0]["x"] > np.subtract(x0["x"], 3e-7)).all()
    assert seen[0]["x"][1] == 0.7


@pytest.mark.parametrize("values", [1e9 + np.arange(12.0), 1e-50 * np.arange(12.0)])
def test_where_float32_must_hold_them_a_loss_of_order_draws_a_warning(values):
    with pytest.warns(JaxgaWarning, match="jax_enable_x64"):
        GA.tell(0, GA.init(0, BOX), values)
    with pytest.warns(JaxgaWarning, match="jax_enable_x64"):
        GA.init(0, BOX, host(lambda _: values, vectorized=True))


def test_a_traced_constraint_that_needs_float32_still_works():
    def narrow(x):
        return jax.lax.cond(x[0] > 0, lambda: x[0], lambda: jnp.float32(-1))

    seen, result = seen_by(BOX, constraints=jaxga.Inequality(narrow))
    assert (result.x[0] <= 0, seen[0].dtype) == (True, np.float64)


@pytest.mark.parametrize(
    "choices", [[1, 1.0, 0.5], [0, False, True], [2**53, 2**53 + 1, 0.5]], ids=str
)
def test_each_choice_arrives_as_itself(choices):
    result = jaxga.minimize(
        host(lambda x: repr(x) != repr(choices[1])), Categorical(choices), ga=GA, generations=2
    )
    assert set(map(repr, result.trials["x"])) == set(map(repr, choices))
    assert repr(result.x) == repr(result.labelled) == repr(choices[1])
    points, state = GA.ask(0, GA.init(0, Categorical(choices), x0=choices))
    assert list(map(repr, state.label(points)[:3])) == list(map(repr, choices))


def test_arrays_of_numeric_choices_are_arrays_of_numbers():
    choices = np.linspace(0.5, 0.9, 5)
    seen, result = seen_by(Categorical(choices, shape=3))
    batches, _ = seen_by(Categorical([1, 2]), lambda fun: host(fun, vectorized=True))
    assert (seen[0].dtype, batches[0].dtype) == (np.float64, np.int64)
    assert np.isin([*seen, result.x, result.labelled], choices).all()


@pytest.mark.slow
def test_dicts_keep_the_users_order_everywhere(tmp_path):
    space = {"width": (0, 1), "depth": [{"z": Integer(5, 6), "a": (2, 3)}]}
    orders = []

    def note(x, extra=None):
        orders.append([*x, *x["depth"][0], *(extra or "ba")])
        return x["width"]

    def repair(x):
        note(x)
        return x

    ga = GA.replace(constraint_handling=jaxga.constraints.Repair(repair))
    options = {"ga": ga, "generations": 1, "args": ({"b": 1, "a": 2},), "record": ("x", "trials")}
    for fun in (note, host(note)):
        result = jaxga.minimize(
            fun,
            space,
            constraints=jaxga.Inequality(fun),
            callback=lambda p: note(p.x) > 9,
            **options,
        )
        result.save(tmp_path / "result.npz")
        loaded, inside = jaxga.load(tmp_path / "result.npz"), jax.jit(lambda r: r)(result)
        for points in (
            result.x,
            result.labelled,
            result.population,
            result.history.x,
            loaded.x,
            inside.x,
        ):
            note(points)
        assert list(result.trials.rows[0])[:3] == ["x.width", "x.depth.0.z", "x.depth.0.a"]
    points, state = ga.ask(1, ga.init(0, space, note))
    for found in (points, state.x, state.label(points), ga.population(state)[0]):
        note(found)
    assert set(map(tuple, orders)) == {("width", "depth", "z", "a", "b", "a")}


def test_args_reach_host_code_as_the_same_objects():
    log = []
    jaxga.minimize(host(lambda x, log: log.append(1) or 0), BOX, ga=GA, generations=0, args=(log,))
    assert len(log) == 12


def test_a_traced_constraint_that_would_see_an_index_draws_a_warning():
    space, limit = {"d": Categorical([None, 2, 4, 8])}, jaxga.Inequality(lambda x: x["d"] - 4)
    with pytest.warns(JaxgaWarning, match="only its index; wrap it in jaxga.host"):
        seen_by(space, constraints=limit)


@pytest.mark.parametrize("choices", [[None, 2, 4, 1], [1, 1.0, 0.3], [3, 0, 1]], ids=str)
@pytest.mark.slow
def test_what_is_handed_out_can_be_handed_back(choices):
    space = {"d": Categorical(choices), "e": Categorical(choices, 2), "x": (0.1, 0.3)}
    _, result = seen_by(space)
    assert_same(
        seen_by(space, x0=result.population, generations=0)[1].population["d"],
        result.population["d"],
    )
    assert repr(seen_by(space, x0=result.x, generations=0)[0][0]) == repr(result.x)
    asked = GA.ask(0, GA.init(0, space))[0]
    assert_same(GA.ask(0, GA.init(1, space, x0=asked))[0], asked)


@pytest.mark.parametrize(
    "limit",
    [
        LinearConstraint(np.eye(3)[:2], lb=[4.9, 0], keep_feasible=[True, False]),
        NonlinearConstraint(host(lambda x: x[0]), 4.9, np.inf, keep_feasible=True),
    ],
    ids=["traced", "host"],
)
def test_a_host_objective_is_never_called_outside_a_constraint_to_keep(limit):
    fun = host(lambda x: math.sqrt(x[0] - 4.9))
    result = jaxga.minimize(fun, BOX, ga=GA, constraints=limit)
    assert result.history.nfev[0] == 0
    assert (result.success, result.nonfinite, len(result.trials)) == (True, 0, result.nfev)
    assert (
        jaxga.minimize(fun, BOX, ga=GA, constraints=limit, generations=0).status
        == Status.INFEASIBLE
    )
    with pytest.warns(JaxgaWarning, match="keep_feasible"):
        jax.eval_shape(lambda: jaxga.minimize(jnp.sum, BOX, ga=GA, constraints=limit))


@pytest.fixture
def simulator(tmp_path, monkeypatch):
    (tmp_path / "settings_of_mine.py").write_text("import numpy as np\nTABLE = np.zeros(3)\n")
    (tmp_path / "simulator_of_mine.py").write_text("""
import functools, os, tempfile, threading, numpy as np, settings_of_mine
C, RNG, LOCK = 0.2, np.random.default_rng(0), threading.Lock()
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = SCRATCH.name
class Model:
    scale = 1
@functools.lru_cache
def centre(_): return C
def cost(x):
    with LOCK:
        return Model.scale * abs(x[0] - centre(x[1])) + settings_of_mine.TABLE.sum()
def noise(x): return RNG.random()
def folder(x, parents): return FOLDER == parents
""")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("simulator_of_mine")
    yield module
    module.SCRATCH.cleanup()
    del sys.modules["simulator_of_mine"], sys.modules["settings_of_mine"]
    importlib.import_module("loky").get_reusable_executor().shutdown(kill_workers=True)


def values(fun, workers=2, **options):
    ga = preset("universal", population_size=6)
    return jaxga.minimize(host(fun, workers=workers), BOX, ga=ga, generations=1, **options).trials[
        "fun"
    ]


def test_workers_see_modules_as_the_script_has_left_them(simulator):
    for centre in (0.8, 0.2):
        simulator.C, simulator.Model.scale = centre, 10 * centre
        simulator.settings_of_mine.TABLE[0] += 1
        simulator.centre.cache_clear()
        parallel = values(simulator.cost, seed=int(10 * centre))
        assert parallel == values(simulator.cost, workers=1, seed=int(10 * centre))
    assert not any(values(simulator.folder, args=(simulator.FOLDER,)))


def test_a_function_typed_at_a_prompt_leads_to_the_modules_too(simulator, monkeypatch):
    main = types.ModuleType("__main__")
    main.simulator = simulator
    monkeypatch.setitem(sys.modules, "__main__", main)
    found = module_state.reachable(eval("lambda x: simulator.cost(x)", vars(main)))
    assert found["simulator_of_mine", "", "C"] == 0.2


def test_a_generator_draws_anew_in_each_call_and_alike_in_each_run(simulator):
    own = np.random.default_rng(0)
    for fun in (simulator.noise, lambda x: own.random()):
        assert len(set(drawn := values(fun))) == 12
        assert values(fun) == drawn


def test_workers_keep_off_the_accelerators():
    def on_cpu(x, array):
        return os.environ.get("JAX_PLATFORMS") == "cpu" and array.at[0].set(1)[0]

    assert values(on_cpu, args=(jnp.zeros(2),)) == [1] * 12
