"""Maps of elites."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

import jaxga
from jaxga import illuminate, presets
from jaxga._algorithms.elites.cells import as_cells

BOX, UNIT = [(0, 1)] * 4, [(0, 1)] * 2
MAP = {"features": UNIT, "cells": (5, 4)}
GA = presets.map_elites(16)


def bowl(x):
    return ((x[2:] - x[:2]) ** 2).sum(), x[:2]


@pytest.fixture(scope="module")
def found():
    return illuminate(bowl, BOX, **MAP, ga=GA, generations=40, record="trials")


def told(values, features, violation=None, cells=(4,)):
    """The archive's costs and points after each batch."""
    ga = presets.map_elites(len(values[0]), features=[(0, 1)], cells=cells)
    state = ga.init(0, [(0, 1)])
    for step, own in enumerate(values):
        points, state = ga.ask(step, state)
        excess = None if violation is None else violation[step]
        state = ga.tell(step, state, own, excess, aux=np.array(features[step]))
        yield points[:, 0], *ga.population(state)


@pytest.mark.each_jax
@pytest.mark.parametrize("constrained", [False, True])
def test_the_archive_is_what_inserting_one_by_one_gives(constrained):
    rng = np.random.default_rng(0)
    values = rng.choice([0, 1, 2, 3, 4, np.nan, np.inf, -np.inf], (12, 6))
    features = rng.choice([*np.linspace(-0.3, 1.3, 30), np.nan, np.inf], (12, 6))
    violation = rng.choice([0, 0, 1, 2], (12, 6)) * constrained
    elites = {}
    with pytest.warns(jaxga.JaxgaWarning, match="infinite"):
        batches = list(told(values, features, violation if constrained else None, (8,)))
    for step, (asked, points, costs) in enumerate(batches):
        for x, value, feature, excess in zip(
            asked, values[step], features[step], violation[step], strict=True
        ):
            if np.isfinite([value, feature]).all():
                cell, rank = int(np.clip(feature * 8, 0, 7)), (excess, np.inf if excess else value)
                if cell not in elites or rank < elites[cell][0]:
                    elites[cell] = rank, x
        wanted = [elites[c][0][1] if c in elites else np.inf for c in range(8)]
        assert np.array_equal(np.nan_to_num(costs, nan=np.inf, posinf=np.inf), wanted)
        assert all(points[cell, 0] == x for cell, (_, x) in elites.items())


@pytest.mark.parametrize("cells", [(5, 4), 30])
def test_an_elite_is_found_by_any_features_in_its_cell(cells):
    found = illuminate(
        bowl, BOX, features=[(0, 2), (0, 1)], cells=cells, ga=GA, generations=3, record="trials"
    )
    rows = found.trials.to_pandas()
    places = [found.row(own) for own in rows[["features[0]", "features[1]"]].values]
    assert rows.groupby(places)["fun"].min().tolist() == found.fun.tolist()
    with pytest.raises(LookupError, match="no elite"):
        found.row([2, 0.5])
    with pytest.raises(ValueError, match="give 2 finite features"):
        found.row([0.5])


def test_a_minimised_map_has_no_score_without_a_reference(found):
    with pytest.raises(ValueError, match="reference=100"):
        found.score()
    assert np.isnan(jax.jit(lambda found: found.score())(found))
    with pytest.raises(TypeError, match=r"pass its \.x"):
        illuminate(bowl, BOX, **MAP, x0=found)


def test_each_elite_is_the_best_trial_of_its_cell(found):
    rows = found.trials.to_pandas()
    place = np.minimum(rows[["features[0]", "features[1]"]].values * (5, 4), (4, 3)).astype(int)
    best = rows.groupby(place @ (4, 1))["fun"].min()
    assert best.index.tolist() == found.cell.tolist() and best.tolist() == found.fun.tolist()
    assert np.array_equal(found.features, found.x[:, :2])
    assert found.coverage == len(best) / 20 == pytest.approx(found.history.coverage[-1])
    assert found.score(3) == pytest.approx((3 - best).sum()) and found.nfev == len(rows) == 41 * 16
    assert found.to_table()["x[3]"] == found.x[:, 3].tolist() and "coverage" in repr(found)


def test_parents_are_uniform_over_the_filled_cells():
    ga = presets.map_elites(3000, sigma=0, line_sigma=0, features=[(0, 1)], cells=[10])
    points, state = ga.ask(0, ga.init(0, [(0, 1)]))
    values = np.where(points[:, 0] < 0.7, points[:, 0], np.nan)
    state = ga.tell(0, state, values, aux=points)
    parents, counts = np.unique(ga.ask(1, state)[0], return_counts=True)
    assert len(parents) == 7 and stats.chisquare(counts).pvalue > 0.01


def test_the_line_operator_has_its_distribution():
    layout = jaxga.operators.Chromosome("real", np.ones(2, int), np.arange(2))
    parents = jnp.broadcast_to(jnp.array([[0.0, 0.0], [3.0, 0.0]]), (20_000, 2, 2))
    context = jaxga.operators.Context(layout, parents[0], None, 2)
    children = jaxga.crossover.Line(0.4, 0.1)(jax.random.key(0), parents, context)[:, 0]
    for column, deviation in zip(children.T, (0.5, 0.4), strict=True):
        assert stats.kstest(column, stats.norm(0, deviation).cdf).pvalue > 0.01


def test_thresholds_move_by_the_batch_rule():
    ga = presets.cma_mae(4, learning_rate=0.5, threshold=1, features=[(0, 1)], cells=[3])
    state = ga.init(0, BOX, maximize=True)
    for step in range(2):
        state = ga.ask(step, state)[1]
        state = ga.tell(step, state, [3, 7, 0, 2], aux=np.array([0, 0, 0, 1.0]))
    thresholds = -state._population.memory["emitter"]["thresholds"]
    assert np.array_equal(thresholds, [0.25 * 1 + 0.75 * 5, np.nan, 1.5], equal_nan=True)


@pytest.mark.parametrize(("count", "size"), [(1, 1), (50, 2), (200, 3), (40, 9)])
def test_voronoi_cells_are_even_and_take_the_nearest(count, size):
    cells = as_cells([(-1, 3)] * size, count)
    unit = np.random.default_rng(0).random((20_000, size), np.float32)
    places, strays = cells.locate(jnp.asarray(4 * unit - 1))
    assert (places == KDTree(cells.centroids).query(unit)[1]).mean() > 0.9995 and not strays.any()
    assert np.bincount(places, minlength=count).min() > 20_000 / count / 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ga", "good"), [(None, 1e-4), (presets.map_elites(), 1e-3), (presets.cma_mae(), 1e-2)]
)
def test_each_algorithm_fills_the_map_well(ga, good):
    found = illuminate(bowl, BOX, **MAP, ga=ga, max_evals=30_000)
    assert found.coverage == 1 and found.fun.mean() < good and found.nfev <= 30_000


@pytest.mark.slow
def test_any_space_on_the_host_with_aux_and_constraints():
    space = {
        "tour": jaxga.Permutation(5),
        "bits": jaxga.Bits(6),
        "kind": jaxga.Categorical(["a", "b"]),
        "rate": jaxga.When(jaxga.Real(0, 1), kind="b"),
    }

    def fun(x, bonus):
        if x["tour"][0] == 4:
            return np.nan
        value = (x["tour"] == np.arange(5)).sum() + x.get("rate", 0) + bonus
        return value, [x["bits"].sum(), x["tour"][0]], {"first": x["bits"][0]}

    limit = jaxga.Inequality(lambda x: x["bits"].sum() - 4)
    options = {"args": 10, "constraints": limit, "has_aux": True, "maximize": True}
    ranges = [(-0.5, 6.5), (-0.5, 4.5)]
    found = illuminate(
        jaxga.host(fun), space, features=ranges, cells=(7, 5), max_evals=4000, **options
    )
    assert found.coverage == 20 / 35 and found.fun.max() > 15.5 and found.nonfinite > 0
    assert np.array_equal(found.aux["first"], found.x["bits"][:, 0]) and "b" in found.x["kind"]
    assert np.array_equal(found.features[:, 0], found.x["bits"].sum(axis=1))
    assert {"features.1", "aux.first"} < found.trials.rows[0].keys()


@pytest.mark.slow
@pytest.mark.parametrize("ga", [None, presets.cma_mae()])
def test_a_search_that_begins_with_failures_and_no_bounds(ga):
    def fun(x):
        return jnp.where(x["w"][0] > 2.5, x["w"] @ x["w"], jnp.nan), jnp.tanh(x["w"][1])

    x0 = {"w": jnp.zeros(3), "name": "net"}
    found = illuminate(fun, x0=x0, x0_spread=1, features=[(-1, 1)], cells=6, ga=ga, max_evals=8000)
    assert found.history.coverage[0] == 0 and found.coverage == 1 and found.fun.min() < 6.6


def test_under_vmap_each_cell_has_a_row():
    def run(seed):
        return illuminate(bowl, BOX, **MAP, ga=GA, generations=1, seed=seed)

    many, one = jax.jit(jax.vmap(run))(jnp.arange(3)), run(2)
    assert many.fun.shape == (3, 20) and many.coverage[2] == one.coverage < 1
    assert np.allclose(many.x[2][one.cell], one.x) and np.allclose(many.score(3)[2], one.score(3))
    assert np.array_equal(np.isnan(many.features[..., 0]), np.isnan(many.fun))
    assert many.to_table()["run"].count(2) == len(one.fun)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda fun: fun, jaxga.host])
def test_a_checkpoint_resumes_to_the_same_bits(wrap, tmp_path):
    options = {"features": UNIT, "cells": 12, "max_evals": 640}
    stop = {"callback": lambda progress: progress.nit == 5, "checkpoint": tmp_path}
    assert illuminate(wrap(bowl), BOX, **options, **stop).nit == 5
    resumed, whole = (
        illuminate(wrap(bowl), BOX, **options, checkpoint=c) for c in (tmp_path, None)
    )
    assert resumed.to_table().rows == whole.to_table().rows and resumed.nit > 5


def test_a_map_is_saved_whole(found, tmp_path):
    found.save(tmp_path / "map.npz")
    loaded = jaxga.load(tmp_path / "map.npz", like=jaxga.Real(0, 1, 4))
    assert (
        loaded.to_table().rows == found.to_table().rows and loaded.trials.rows == found.trials.rows
    )


@pytest.mark.slow
def test_a_study_compares_scores_and_coverage(found, tmp_path):
    grid = {"crossover.real.sigma": [0.02, 0.0001]}
    study = jaxga.study(
        bowl,
        BOX,
        **MAP,
        ga=GA.replace({"crossover.real.line_sigma": 0}),
        grid=grid,
        generations=40,
        seeds=10,
        checkpoint=tmp_path,
    )
    one = study.sel({"crossover.real.sigma": 0.02}).run(3)
    assert study.scores(reference=2)[0, 3] == pytest.approx((2 - one.fun).sum())
    assert study.scores(metric="coverage")[0, 3] == pytest.approx(one.coverage)
    assert study.scores(metric="coverage", max_evals=16)[0, 3] == one.history.coverage[0]
    assert "sigma=0.02 is better" in study.compare().note and "worst elite" in study.summary().note
    assert study.scores(reference=2)[0, 3] == pytest.approx(one.score(2))
    assert study.to_table()["coverage"][3] == pytest.approx(one.coverage)
    assert "features[1]" in study.to_table().rows[0]
    line = study.plot(metric="coverage").lines[0].get_ydata()
    assert np.allclose(line, np.median(study.history.coverage[0], axis=0))
    assert study.plot(reference=2).get_ylabel().startswith("score from 2 ")
    # A target is a value of the metric, not of the best elite.
    assert study.summary(metric="coverage", target=1.01)["success_rate"] == [0, 0]
    assert study.summary(reference=2, target=41)["success_rate"] == [0, 0]
    reached = np.where(study.history.coverage >= 0.7, study.history.nfev, np.inf).min(-1)
    ert = np.minimum(reached, study.nfev)[0].sum() / np.isfinite(reached[0]).sum()
    assert study.summary(metric="coverage", target=0.7)["ert"][0] == ert
    study.save(tmp_path / "study.npz")
    assert np.array_equal(jaxga.load(tmp_path / "study.npz").scores(), study.scores())
    assert study.plot().get_ylabel().startswith("score") and len(study.to_table()) == 20
    raced = jaxga.study(
        bowl,
        BOX,
        **MAP,
        ga=GA.replace({"crossover.real.line_sigma": 0}),
        grid=grid,
        generations=40,
        seeds=64,
        race=True,
    )
    assert [(cell == jaxga.Status.BEATEN).any() for cell in raced.status] == [False, True]


@pytest.mark.parametrize(("size", "cells"), [(2, (5, 4)), (2, 9), (1, (6,)), (1, 6)])
def test_a_heat_map_colours_each_elites_place(size, cells):
    def fun(x):
        return x[0] + 10 * x[1], 2 * x[:size]

    found = illuminate(fun, UNIT, features=[(0, 2)] * size, cells=cells, ga=GA, generations=0)
    (image,) = jaxga.plot.elites(found).collections
    for place, value in zip(found.features, found.fun, strict=True):
        inside = [path.contains_point([*place, 0.5][:2]) for path in image.get_paths()]
        assert image.get_array().ravel()[inside].tolist() == [value]
    assert image.get_array().count() == len(found.fun)


def test_strays_and_noise_get_a_word():
    with pytest.warns(jaxga.JaxgaWarning, match="% of the points had a feature out of range"):
        found = illuminate(bowl, BOX, features=[(0, 0.5)] * 2, cells=(5, 4), ga=GA, generations=40)
    assert found.features.max() > 0.5
    with pytest.warns(jaxga.JaxgaWarning, match="luckiest evaluation"):
        illuminate(lambda x, key: bowl(x), BOX, **MAP, ga=GA, generations=40)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells": (40_000, 40_000), "space": [(0, 1)] * 1000}, "reduce cells"),
        ({"cells": (10**6, 10**6)}, "too many for memory"),
        ({"cells": 10**9}, "Voronoi cells are over the limit"),
        ({"cells": (5,)}, "1 sizes, but there are 2 features"),
        ({"features": (0, 1)}, r"a \(low, high\) pair for each"),
        ({"features": [(0, 1), (1, 1)]}, "a finite low below"),
        ({"fun": lambda x: x.sum()}, r"must return \(value, features\)"),
        ({"fun": lambda x: (x.sum(), x)}, "returned 4 features"),
        ({"fun": lambda x: (x.sum(), {"a": x[0], "b": x[1]})}, "an array or a list"),
        ({"ga": jaxga.GA()}, "GA keeps no map"),
        ({"ga": GA.replace(crossover=jaxga.crossover.Covariance())}, "Covariance learns"),
        ({"ga": presets.cma_mae(10, emitters=3)}, "multiple of emitters"),
        ({"ga": presets.cma_mae(), "space": jaxga.Permutation(4)}, "permutation genes"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        illuminate(**{"fun": bowl, "space": BOX, "ga": GA} | MAP | changes)


def test_the_other_front_doors_say_what_to_use():
    with pytest.raises(ValueError, match=r"use jaxga\.illuminate"):
        jaxga.minimize(jnp.sum, BOX, ga=GA)
    with pytest.raises(ValueError, match="give study features= and cells="):
        jaxga.study(bowl, BOX, ga=GA)
    with pytest.raises(ValueError, match="target is about one best point"):
        jaxga.study(bowl, BOX, **MAP, target=0)


@pytest.mark.each_jax
def test_whole_numbers_get_a_cell_each():
    for count, low in itertools.product((3, 25, 41, 50, 100, 997), (0, -7)):
        locate = jax.jit(as_cells([(low, low + count)], [count]).locate)
        assert locate(low + jnp.arange(count, dtype=float)[:, None])[0].tolist() == [*range(count)]


def test_aux_keeps_its_values():
    options = {"features": [(0, 4)], "cells": [4], "has_aux": True, "ga": GA}
    found = illuminate(
        lambda x: (0.0, x, x + 2**24 + 1), jaxga.Integer(0, 3), generations=3, **options
    )
    assert found.aux.tolist() == [2**24 + n for n in (1, 2, 3, 4)]
    calls = itertools.count()
    fun = jaxga.host(lambda x: (-(n := next(calls)), 0, n if n < 16 else n + 0.5))
    assert illuminate(fun, BOX, generations=1, **options).aux.tolist() == [31.5]


def test_maps_on_other_cells_are_not_merged():
    def study(name, cells):
        return jaxga.study(
            bowl, BOX, ga={name: GA}, seeds=1, generations=0, features=UNIT, cells=cells
        )

    with pytest.raises(ValueError, match=r"map\.shape"):
        jaxga.merge([study("a", (5, 4)), study("b", (2, 2))])
