"""Calls whose surroundings are not the plainest: folders, keys, callbacks and other readers."""

import json
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, sphere

import jaxga
from jaxga.crossover._covariance import _Rates

GA = jaxga.GA(4)


@pytest.mark.slow
@pytest.mark.parametrize("door", [jaxga.minimize, jaxga.study])
def test_a_checkpoint_stays_where_it_was_given_and_is_cleared_of_drafts(
    tmp_path, monkeypatch, door
):
    def search():
        monkeypatch.chdir(tmp_path)
        fun = jaxga.host(lambda x: os.chdir(tmp_path / "elsewhere") or x[0])
        return door(fun, BOX, ga=GA, generations=1, checkpoint="run")

    (tmp_path / "elsewhere").mkdir()
    first = search()
    for name in ("state-000000", "settings", "log-0-00000009"):
        (tmp_path / "run" / f".{name}.npz.0a1b2c3d.tmp").touch()
    assert_same(search().fun, first.fun)
    assert not list(tmp_path.rglob("*.tmp")) and not list((tmp_path / "elsewhere").iterdir())


@pytest.mark.each_jax
@pytest.mark.parametrize("kind", ["rbg", "unsafe_rbg"])
def test_a_raw_key_of_any_kind_is_its_typed_key(kind):
    with jax.default_prng_impl(kind):
        raw, typed, other = jax.random.PRNGKey(0), jax.random.key(0), jax.random.PRNGKey(1)
        first = [GA.ask(0, GA.init(key, BOX))[0] for key in (raw, typed, other)]
    assert (first[0] == first[1]).all() and (first[0] != first[2]).any()


@pytest.mark.parametrize(
    ("answer", "nit"), [(17, 3), ("done", 3), ([0], 3), (np.ones(2), 3), (1, 0)]
)
def test_a_callback_that_returns_neither_true_nor_none_gets_a_warning(answer, nit):
    with pytest.warns(jaxga.JaxgaWarning, match="return True to stop"):
        assert (
            jaxga.minimize(sphere, BOX, ga=GA, generations=3, callback=lambda _: answer).nit == nit
        )


def test_points_are_handed_out_as_the_objective_gets_them():
    space, options = jaxga.Categorical(["a", "bb", "ccc"]), {"ga": GA, "generations": 0}
    result = jaxga.maximize(jaxga.host(len), space, x0=["ccc", "a"], **options)
    assert result.distinct(1)[0].tolist() == [result.x] == ["ccc"]
    assert result.label(result.population)[:2].tolist() == ["ccc", "a"]


@pytest.mark.slow
def test_a_strict_reader_opens_the_json_of_runs_without_a_value(tmp_path):
    jaxga.study(lambda x: jnp.nan, BOX, ga=GA, generations=1, seeds=2).to_ioh(tmp_path)
    (path,) = tmp_path.rglob("*.json")
    (scenario,) = json.loads(path.read_text(), parse_constant=pytest.fail)["scenarios"]
    assert scenario["runs"][0]["best"]["y"] > 1e38


@pytest.mark.slow
def test_a_hypervolume_of_too_many_objectives_is_refused():
    ga = jaxga.presets.nsga2(population_size=4)
    study = jaxga.study(lambda x: x, [(0, 1)] * 32, ga=ga, generations=0, seeds=2)
    with pytest.raises(ValueError, match="at most 31 objectives, and there are 32"):
        study.summary()
    assert len(study.summary(metric="igd", reference=np.eye(32))) == 1


def test_the_negative_weights_are_those_of_hansens_tutorial():
    weights = _Rates(6, 2, diagonal=False).weights
    assert -weights[weights < 0].sum() == pytest.approx(2.207, abs=1e-3)
