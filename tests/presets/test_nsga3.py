import collections

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import moocore
import numpy as np
import pytest
from support import assert_distribution, assert_same, keys, preset

import jaxga
from jaxga import problems, replacement
from jaxga._analysis import fronts
from jaxga._arrays import simplex
from jaxga.operators import Contest, Members, Overview, Pool


@pytest.mark.parametrize(
    ("objectives", "members", "count"),
    [(3, 92, 91), (5, 212, 210), (8, 156, 156), (10, 276, 275), (4, 2, 4)],
)
def test_directions_are_as_many_as_deb_and_jains(objectives, members, count):
    rows = simplex.spread(objectives, members)
    assert len(np.unique(rows, axis=0)) == len(rows) == count
    np.testing.assert_allclose(rows.sum(axis=1), 1)


def survivor_sets(held, waiting, places, chance=1.0):
    """Deb and Jain's loop, by all its random choices. Each niche's waiting come nearest first."""
    if not places:
        return {frozenset(): chance}
    found = collections.Counter()
    least = min(held[niche] for niche, own in enumerate(waiting) if own)
    niches = [niche for niche, own in enumerate(waiting) if own and held[niche] == least]
    for niche in niches:
        options = waiting[niche] if least else waiting[niche][:1]
        for member in options:
            left = [[other for other in own if other != member] for own in waiting]
            share = chance / len(niches) / len(options)
            for rest, p in survivor_sets(
                held + np.eye(3, dtype=int)[niche], left, places - 1, share
            ).items():
                found[rest | {member}] += p
    return found


def test_survivors_have_the_distribution_of_the_published_loop():
    shares = np.array([0, 1, 0.02, 0.1, 0.5, 0.45, 0.6, 0.65, 0.9, 0.95, 0.5, 0.5])
    fronts = np.array([0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2])
    costs = jnp.asarray(np.c_[shares, 1 - shares] * (1 + fronts[:, None]) * [1, 1000] + 7)
    operator = replacement.ReferenceDirections([[0, 1], [1, 1], [1, 0]])
    halves = [Members((), half, None) for half in (costs[:6], costs[6:])]
    memory = operator.init(Overview((), None, halves[0]))
    vars(operator)["overview"] = Overview((), None, *halves, memory=memory)
    contest = Contest(-fronts[:6] * 1.0, -fronts[6:] * 1.0, None, None)
    chosen = np.asarray(jax.jit(jax.vmap(lambda key: operator(key, contest)))(keys(4000)))
    exact = survivor_sets(np.array([1, 0, 1]), [[2, 3], [4, 5, 6, 7], [9, 8]], 4)
    index = {rest | {0, 1}: place for place, rest in enumerate(exact)}
    assert_distribution([index[frozenset(row)] for row in chosen.tolist()], list(exact.values()))


def test_parents_are_the_less_violating_of_two():
    selection, excess = jaxga.selection.ByViolation(), jnp.array([0, 0, 1.0, 2, 0])
    members = Members(
        (), jnp.array([9, 1, 0, 0, np.nan]), jaxga.constraints.Violation(excess, 0 * excess, excess)
    )
    vars(selection)["overview"] = Overview((), None, members)
    assert_distribution(selection(keys(1)[0], Pool(-members.costs), (3000, 2)), [8, 8, 5, 3, 1])


@pytest.mark.slow
def test_many_objectives_of_any_scale_end_near_their_directions():
    problem, scales = problems.dtlz2(objectives=5), 10.0 ** np.arange(-2, 3)
    result = jaxga.pareto(lambda x: scales * problem.fun(x), problem.space)
    rays = simplex.spread(5, 100)
    assert moocore.igd(result.fun / scales, ref=rays / np.linalg.norm(rays, axis=1)[:, None]) < 0.03
    assert "more rows; to_table() shows all" in repr(result) and "<table>" in result._repr_html_()
    assert result.to_table()["fun[4]"] == result.fun[:, 4].tolist()
    ax = jaxga.plot.front(result)
    drawn = ax.lines[0].get_ydata().reshape(-1, 6)[:, :5]
    np.testing.assert_allclose(
        drawn, (result.fun - result.fun.min(0)) / np.ptp(result.fun, axis=0), atol=1e-6
    )
    plt.close("all")


@pytest.mark.parametrize(
    ("objectives", "name", "wrap"), [(3, "nsga2", jax.jit), (4, "nsga3", jaxga.host)]
)
@pytest.mark.slow
def test_pareto_chooses_by_the_number_of_objectives(objectives, name, wrap, tmp_path):
    def search(**options):
        fun = wrap(lambda x: x[:objectives] - x.mean())
        return jaxga.pareto(fun, [(0, 1)] * 4, **{"generations": 3} | options)

    search(generations=1, checkpoint=tmp_path / "job")
    assert_same(search(checkpoint=tmp_path / "job"), search(ga=preset(name)))


@pytest.mark.slow
def test_constraints_failures_and_a_flat_objective():
    def fun(x):
        return jnp.where(
            x[2] > 0.9, jnp.nan, jnp.stack([x[0], x[1], 2 - x[0] - x[1] + x[2], 0 * x[0]])
        )

    limit = jaxga.Inequality(lambda x: abs(x[0] - 0.3) - 0.01)
    ga = preset("nsga3", population_size=20)
    study = jaxga.study(fun, [(0, 1)] * 3, ga=ga, constraints=limit, generations=60, seeds=16)
    assert (study.population_violation <= 0).all() and np.isfinite(study.population_fun).all()
    assert np.median(np.ptp(study.population[..., 1], axis=1)) > 0.8
    assert np.median(study.population[..., 2], axis=1).max() < 0.1


@pytest.mark.parametrize("directions", [[1, 1], [[1, -1]], [[0, 0]], [[1, 1], [1]], [[1, 1, 1]]])
def test_directions_are_checked(directions):
    with pytest.raises(ValueError, match="directions"):
        jax.eval_shape(
            lambda: jaxga.pareto(
                lambda x: x, [(0, 1)] * 2, ga=preset("nsga3", directions=directions)
            )
        )


def test_an_estimated_hypervolume_is_close_at_any_scale():
    rays = np.random.default_rng(0).random((30, 7))
    scales = 10.0 ** np.arange(7)
    front = (rays / np.linalg.norm(rays, axis=1)[:, None] + 5) * scales
    exact, estimate = (
        fronts._hypervolume(front, 6.1 * scales, is_exact) for is_exact in (True, False)
    )
    assert estimate == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_a_summary_says_when_it_estimates():
    study = jaxga.study({"many": problems.dtlz2(objectives=10)}, generations=1, seeds=2)
    assert "estimates" in study.summary().note and study.summary()["median"][0] > 0
