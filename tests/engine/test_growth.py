import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, preset, sphere

import jaxga
from jaxga import Status, host, mutation

RESTART = jaxga.Restart(patience=1, growth=2, max_growths=2)
GA = jaxga.GA(4, mutation=mutation.Gaussian(), restart=RESTART)


def flat(x):
    """Nothing ever improves, so a population restarts after three generations."""
    return 0 * x[0] + 1


QUIET = GA.replace(coding=jaxga.codings.FixedPoint(4), mutation=mutation.BitFlip())


def test_each_restart_multiplies_the_size_and_only_points_in_use_are_evaluated():
    counts = []

    def counted(x):
        jax.debug.callback(lambda _: counts.append(1), x)
        return flat(x)

    record = ("trials", "population", "lineage", "diversity")
    result = jaxga.minimize(counted, BOX, ga=QUIET, max_evals=150, record=record)
    jax.effects_barrier()
    spent = np.diff(result.history.nfev, prepend=0).tolist()
    assert spent == [4] * 4 + [8] * 4 + [16] * 6
    assert (result.status, len(result.population)) == (Status.BUDGET, 16)
    assert len(counts) == len(result.trials) == result.nfev == 144
    assert (result.history.lineage["parents"][1] >= 0).sum() == 4


@pytest.mark.slow
def test_before_it_grows_it_is_the_plain_ga():
    options = {"generations": 6, "record": "diversity"}
    ga = preset("auto", population_size=6)
    grown = jaxga.minimize(
        jnp.linalg.norm,
        BOX,
        ga=ga.replace({"restart.growth": 3, "restart.max_growths": 1}),
        **options,
    )
    plain = jaxga.minimize(jnp.linalg.norm, BOX, ga=ga, **options)
    for new, old in zip(jax.tree.leaves(grown), jax.tree.leaves(plain), strict=True):
        np.testing.assert_allclose(new, old, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_ask_tell_and_host_calls_see_only_the_points_in_use(tmp_path):
    state, sizes = QUIET.init(0, BOX), []
    for key in range(10):
        points, state = QUIET.ask(key, state)
        state.save(tmp_path / "state.npz")
        state = QUIET.tell(key, jaxga.load(tmp_path / "state.npz"), np.ones(len(points)))
        sizes.append((len(points), len(QUIET.population(state)[1])))
    assert sizes == [(4, 4)] * 4 + [(8, 8)] * 4 + [(16, 16)] * 2
    calls = []
    flat = host(lambda x: calls.append(x) or 1)
    result = jaxga.minimize(flat, BOX, ga=QUIET, generations=5, noisy=True)
    assert len(calls) == result.nfev == 32 == 4 * len(result.population)


@pytest.mark.slow
def test_runs_of_a_study_grow_on_their_own_within_the_budget_and_resume(tmp_path, eager_writes):
    def study(**options):
        return jaxga.study(sphere, BOX, ga=GA, seeds=24, max_evals=70, **options)

    whole, looks = study(), iter(range(99))
    sizes = [len(whole.run(seed).population) for seed in range(24)]
    assert len(set(sizes)) > 1
    assert (whole.nfev <= 70).all() and (whole.nfev > 70 - 16).all()
    np.testing.assert_allclose(whole.population_fun, (whole.population**2).sum(-1), rtol=1e-5)
    for seed in range(24):
        run = whole.run(seed)
        assert run.history.mean[-1] == pytest.approx(run.population_fun.mean(), rel=1e-5)
    study(checkpoint=tmp_path, callback=lambda _: next(looks) == 4)
    assert_same(study(checkpoint=tmp_path), whole)


def test_islands_cannot_grow():
    with pytest.raises(ValueError, match="islands must keep one size"):
        jaxga.minimize(sphere, BOX, ga=GA.replace(islands=jaxga.Islands()))
