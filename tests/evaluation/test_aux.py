import collections
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, preset, sphere
from worker import in_several_blocks

import jaxga
from jaxga import host

GA = preset("continuous", population_size=10)
Scores = collections.namedtuple("Scores", "positive twice")


def scored(x):
    return (x**2).sum(), {"scores": Scores((x > 0).sum(), 2 * x), "flag": x[0] > 0}


def belongs(aux, x):
    x = np.asarray(x)
    np.testing.assert_allclose(aux["scores"].twice, 2 * x, rtol=1e-6)
    np.testing.assert_array_equal(aux["scores"].positive, (x > 0).sum(axis=-1))
    np.testing.assert_array_equal(aux["flag"], x[..., 0] > 0, strict=True)


either_side = pytest.mark.parametrize("fun", [scored, host(scored)], ids=["traced", "host"])


@either_side
def test_aux_belongs_to_the_best_point_and_changes_nothing_else(fun, tmp_path):
    seen = []
    result = jaxga.maximize(fun, BOX, ga=GA, generations=9, has_aux=True, callback=seen.append)
    for found in (result, *seen):
        belongs(found.aux, found.x)
    plain = jaxga.maximize(sphere if fun is scored else host(sphere), BOX, ga=GA, generations=9)
    assert_same(result.population, plain.population)
    assert plain.aux is None
    assert "aux: {" in repr(result)
    assert result.to_pandas()["aux.scores.twice[1]"].tolist() == [result.aux["scores"].twice[1]]
    result.save(tmp_path / "result.npz")
    assert_same(jaxga.load(tmp_path / "result.npz").aux, result.aux)


@either_side
@pytest.mark.slow
def test_in_a_study_it_has_the_leading_axes_and_survives_a_checkpoint(fun, tmp_path, eager_writes):
    def study(**options):
        grid = {"mutation.rate": [0.1, 0.3]}
        options |= {"grid": grid, "seeds": 3, "generations": 5, "record": "trials"}
        with in_several_blocks():
            return jaxga.study(fun, BOX, ga=GA, has_aux=True, **options)

    whole, looks = study(), iter(range(99))
    assert whole.aux["scores"].twice.shape == (2, 3, 3)
    belongs(whole.aux, whole.x)
    assert (study(checkpoint=tmp_path, callback=lambda _: next(looks) == 6).nit < 5).any()
    assert_same(study(checkpoint=tmp_path), whole)
    one = whole.sel({"mutation.rate": 0.3}).run(2)
    belongs(one.aux, one.x)
    assert whole.to_xarray()["aux.flag"].dims == ("mutation.rate", "seed")


@pytest.mark.parametrize("wrap", [lambda fun: fun, host], ids=["traced", "host"])
@pytest.mark.slow
def test_each_point_of_a_front_has_its_own(wrap):
    def two(x):
        return [x[0], (x**2).sum() - x[0]], scored(x)[1]

    ga = GA.replace(islands=jaxga.Islands(2, interval=2))
    front = jaxga.pareto(wrap(two), BOX, ga=ga, generations=6, has_aux=True)
    assert 2 < len(front.x) == len(front.to_pandas()) < 20
    belongs(front.aux, front.x)


def test_it_follows_the_polished_point():
    result = jaxga.minimize(scored, BOX, ga=GA, generations=1, polish=True, has_aux=True)
    assert result.fun < 1e-6 < result.history.best[-1]
    belongs(result.aux, result.x)


@either_side
@pytest.mark.slow
def test_step_carries_it_through_a_scan(fun):
    def step(state, key):
        return GA.step(key, state, fun, has_aux=True)

    state = jax.lax.scan(step, GA.init(0, BOX, fun, has_aux=True), jnp.arange(1, 6))[0]
    belongs(state.aux, state.x)
    with pytest.raises(ValueError, match="same has_aux"):
        GA.step(9, state, sphere)


def test_tell_takes_it_in_every_call_or_in_none():
    state = GA.init(0, BOX)
    for key in range(3):
        points, state = GA.ask(key, state)
        values, aux = jax.vmap(scored)(points)
        state = GA.tell(key, state, values, aux=aux)
    belongs(state.aux, state.x)
    points, state = GA.ask(3, state)
    with pytest.raises(ValueError, match="aux to every call"):
        GA.tell(3, state, points[:, 0])
    with pytest.raises(ValueError, match="one layout"):
        GA.tell(3, state, points[:, 0], aux=points)


@pytest.mark.slow
def test_a_whole_number_in_early_calls_does_not_cut_later_fractions():
    calls = []

    def falling(x):
        calls.append(x)
        return -len(calls), 0 if len(calls) < 25 else 0.5

    ga = preset("universal", population_size=10)
    study = jaxga.study(host(falling), BOX, ga=ga, generations=1, seeds=3, has_aux=True, noisy=True)
    assert study.aux.tolist() == [0, 0.5, 0.5]
    assert study.trials["aux"] == [0] * 24 + [0.5] * 36


@pytest.mark.slow
def test_a_host_run_with_the_users_own_class_resumes_within_a_generation(tmp_path):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Report:
        z: float
        a: float

    calls = []

    def fragile(x):
        calls.append(x)
        if len(calls) in (4, 30):
            raise OSError("the simulator died")
        return float(sphere(x)), Report(x[0], x[1])

    def solve():
        options = {"ga": GA, "generations": 6, "has_aux": True, "checkpoint": tmp_path}
        return jaxga.minimize(host(fragile), BOX, **options)

    for _ in range(2):
        with pytest.raises(OSError, match="died"):
            solve()
    result = solve()
    assert jax.tree.leaves(result.aux) == result.x[:2].tolist()
    assert result.trials["aux.z"] == result.trials["x[0]"]
    assert len(result.trials) == result.nfev


@pytest.mark.parametrize("wrap", [lambda fun: fun, host], ids=["traced", "host"])
@pytest.mark.parametrize(
    ("fun", "has_aux", "words"),
    [
        (scored, False, "pass has_aux=True"),
        (lambda x: (x[0], x[1]), False, "pass has_aux=True"),
        (sphere, True, r"pair \(value, aux\)"),
        (lambda x: (x[0], {"name": "a"}), True, r"aux\['name'\] is 'a'"),
    ],
)
def test_mistakes_are_explained(wrap, fun, has_aux, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jaxga.minimize(wrap(fun), BOX, ga=GA, has_aux=has_aux)


def test_a_host_objective_must_keep_its_aux_alike_and_outside_jit():
    changing = host(lambda x: (x[0], {"a": 1} if x[0] > 0 else {}))
    with pytest.raises(ValueError, match="same entries and shapes") as caught:
        jaxga.minimize(changing, BOX, ga=GA, has_aux=True)
    assert caught.value.result.nfev > 0
    with pytest.raises(ValueError, match="shapes of a host objective's aux"):
        jax.jit(lambda: jaxga.minimize(host(scored), BOX, ga=GA, has_aux=True))()
