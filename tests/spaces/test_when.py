"""Conditional variables, and weights that sum to 1."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxga
from jaxga import Categorical, Integer, Real, Simplex, When
from jaxga._spaces.forms import as_space
from jaxga._spaces.genome import Genome

SPACE = {
    "optimizer": Categorical(["adam", "sgd"]),
    "nesterov": When(Categorical([None, "yes"]), optimizer="sgd"),
    "momentum": When(Real(0.5, 1), nesterov="yes"),
    "layers": Integer(1, 3),
    "second": When({"units": Integer(8, 64), "drop": (0, 1)}, layers=[2, 3]),
    "mix": When(Simplex(3), layers=range(3, 4), optimizer="adam"),
}
SMALL = {"ga": jaxga.GA(12), "generations": 4}


def names(x):
    layers = int(x["layers"])
    found = ["optimizer", *["nesterov"] * (x["optimizer"] == "sgd")]
    found += ["momentum"] * (x.get("nesterov") == "yes") + ["layers"]
    return found + ["second"] * (layers > 1) + ["mix"] * (layers == 3 and len(found) == 2)


def on_host(x):
    assert list(x) == names(x)
    return x["layers"] + x.get("momentum", 2) + x.get("second", {"drop": 0})["drop"]


def traced(x):
    return x["layers"] + jnp.where(x["nesterov"] == 1, x["momentum"], 2) + x["second"]["drop"]


@pytest.fixture(scope="module")
def result():
    return jaxga.minimize(jaxga.host(on_host), SPACE, **SMALL)


def assert_cells_are_empty_where_inactive(rows):
    for row in rows:
        assert (row["x.momentum"] is None) == (row["x.nesterov"] != "yes")
        assert (row["x.second.units"] is None) == (row["x.layers"] == 1)
        has_mix = row["x.layers"] == 3 and row["x.optimizer"] == "adam"
        assert (row["x.mix[2]"] is not None) == has_mix


def test_host_code_results_and_tables_have_only_active_variables(result):
    assert on_host(result.x) == result.fun
    assert result.labelled == result.x
    assert "second" not in repr(result) and "second" not in result.x
    assert_cells_are_empty_where_inactive([*result.trials, *result.to_table()])
    assert {row["x.mix[0]"] is None for row in result.trials} == {True, False}


def test_traced_code_gets_one_fixed_value():
    seen = []
    options = {"record": ["population", "trials"], "callback": lambda p: seen.append(p.x)}
    found = jaxga.minimize(traced, SPACE, **options, **SMALL)
    x = found.history.population
    assert set(x["momentum"][x["nesterov"] == 0].tolist()) == {0.5}
    assert set(x["nesterov"][x["optimizer"] == 0].tolist()) == {0}
    assert set(x["second"]["units"][x["layers"] == 1].tolist()) == {8}
    assert list(found.x) == list(seen[-1]) == names(found.labelled)
    assert_cells_are_empty_where_inactive(found.trials)


def test_many_runs_mask_what_is_inactive():
    def run(seed, low):
        space = SPACE | {"momentum": When(Real(low, 1), nesterov="yes")}
        return jaxga.minimize(traced, space, seed=seed, ga=jaxga.GA(2), generations=0)

    runs = jax.vmap(run, (0, None))(jnp.arange(20), 0.5)
    x = runs.labelled
    assert np.array_equal(x["second"]["drop"].mask, runs.x["layers"] == 1)
    assert_cells_are_empty_where_inactive(runs.to_table())
    study = jaxga.study(traced, SPACE, seeds=20, ga=jaxga.GA(2), generations=0)
    assert_cells_are_empty_where_inactive(study.to_table())
    assert np.array_equal(study.to_xarray()["x.second.drop"].isnull(), study.x["layers"] == 1)


def test_a_front_masks_what_is_inactive_and_so_does_its_file(tmp_path):
    fun = jaxga.host(lambda x: [on_host(x), -x["layers"]])
    front = jaxga.pareto(fun, SPACE, ga=jaxga.presets.nsga2(population_size=20), generations=3)
    front.save(tmp_path / "front.npz")
    for found in (front, jaxga.load(tmp_path / "front.npz")):
        assert np.array_equal(found.x["second"]["drop"].mask, found.x["layers"] == 1)
        assert_cells_are_empty_where_inactive(found.to_table())


def test_a_result_is_saved_whole(result, tmp_path):
    result.save(tmp_path / "result.npz")
    for like in (None, SPACE, result.x):
        loaded = jaxga.load(tmp_path / "result.npz", like=like)
        assert loaded.x == result.x
        assert loaded.trials.rows == result.trials.rows


@pytest.mark.parametrize("form", ["table", "csv", "frame", "optuna"])
def test_earlier_trials_are_not_made_again(result, form, tmp_path):
    trials = {"table": result.trials, "csv": tmp_path / "trials.csv"}
    result.trials.to_csv(trials["csv"])
    trials["frame"] = frame = result.trials.to_pandas()
    # Optuna has no column for a variable that was never active.
    frame = frame[frame["x.mix[0]"].isna()].filter(regex=r"^(x\.(?!mix)|fun)")
    trials["optuna"] = frame.rename(columns=lambda c: c.replace("x.", "params_"))
    again = jaxga.minimize(jaxga.host(on_host), SPACE, trials=trials[form], seed=1, **SMALL)
    assert again.history.best[0] <= result.fun
    both = pd.concat([frame, again.trials.to_pandas()]).filter(regex=r"^x\.")
    assert not both.astype(object).fillna("-").duplicated().any()


def test_an_active_variable_needs_its_cell(result):
    rows = [row | {"x.second.drop": None} for row in result.trials]
    with pytest.warns(jaxga.JaxgaWarning, match="'x.second.drop', there is no value"):
        jaxga.minimize(jaxga.host(on_host), SPACE, trials=rows, **SMALL)


def test_x0_may_lack_what_is_inactive(result):
    other = {"optimizer": "adam", "layers": 1, "momentum": 0.9}
    found = jaxga.minimize(jaxga.host(on_host), SPACE, x0=[result.x, other], **SMALL)
    assert found.trials["fun"][:2] == [result.fun, 3]
    with pytest.raises(ValueError, match=r"x0\['nesterov'\] is missing, and it is active"):
        jaxga.minimize(traced, SPACE, x0={"optimizer": "sgd", "layers": 1})
    with pytest.raises(ValueError, match=r"x\['layers'\] is missing"):
        jaxga.minimize(traced, SPACE, x0={"optimizer": "adam"})


def test_genes_of_inactive_variables_make_no_difference():
    space = as_space({"on": Categorical([False, True]), "v": When(Real(0, 1, 30), on=True)})
    genome = Genome(jaxga.codings.Native(), space)
    genes = genome.sample(jax.random.key(0), 40)
    off = ~np.asarray(genome.decode(genes)["on"])
    for rows in (genome.identities(genes), genome.coordinates(genes)):
        assert len(np.unique(rows[off], axis=0)) == 1
        assert len(np.unique(rows[~off], axis=0)) == (~off).sum()
    mutation = {"real": jaxga.mutation.Gaussian(rate=1), "categorical": None}
    options = {"ga": jaxga.GA(8, crossover=None, mutation=mutation), "record": "lineage"}
    found = jaxga.minimize(lambda x: 0.0, space, x0=[{"on": False}] * 8, generations=3, **options)
    assert not found.history.lineage["mutations"][1:].any()


@pytest.mark.parametrize("seed", range(20))
def test_the_points_are_counted_as_by_listing_them(seed):
    rng, space, needs = np.random.default_rng(seed), {}, {}
    for name in "fbdace":
        parents = rng.choice(list(space), min(len(space), rng.integers(3)), replace=False)
        needs[name] = {str(p): [0, int(rng.integers(1, 3))] for p in parents}
        space[name] = When(Integer(0, 2), **needs[name]) if needs[name] else Integer(0, 2)
    points = set()
    for values in itertools.product(range(3), repeat=6):
        x = {}
        for name, value in zip(space, values, strict=True):
            if all(x.get(parent) in allowed for parent, allowed in needs[name].items()):
                x[name] = value
        points.add(tuple(x.items()))
    assert as_space(space).count == len(points)


def test_a_small_space_is_tried_once_at_each_point():
    space = {"a": Categorical(["x", "y", "z"]), "b": When(Integer(1, 4), a="y")}
    found = jaxga.minimize(jaxga.host(lambda x: x.get("b", 9)), space, max_evals=50)
    assert (found.nfev, found.status) == (6, jaxga.Status.EXHAUSTED)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"v": When((0, 1), optimiser="sgd")}, r"x\['v'\]: 'optimiser'; did you mean 'optimizer'"),
        ({"v": When((0, 1), optimizer="SGD")}, r"x\['v'\] needs optimizer='SGD', which can never"),
        (
            {"v": When((0, 1), layers=[3, 4])},
            "layers=4, which can never be: 'layers' is from 1 to 3",
        ),
        ({"v": When((0, 1), layers=1.5)}, "layers=1.5, which can never"),
        ({"v": When((0, 1), layers=[])}, "must list from 1"),
        ({"v": When((0, 1), momentum=0.5)}, "'momentum', which is not one Categorical"),
        ({"v": When((0, 1), nesterov=None, optimizer="adam")}, r"x\['v'\] can never be active"),
        ({"v": [When((0, 1), layers=1)]}, r"x\['v'\]\[0\] is a When, so it must be an entry"),
        ({"v": When(Integer(0, 1), v=1)}, r"circle: x\['v'\] depends on x\['v'\]"),
        ({"optimizer": When(SPACE["optimizer"], nesterov=None)}, "circle: .*nesterov"),
    ],
)
def test_a_condition_that_cannot_work_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        jaxga.minimize(traced, SPACE | changes)


def test_a_choice_that_is_a_tuple_is_one_value():
    space = as_space({"k": Categorical([1, 3, (1, 3)]), "v": When((0, 1), k=(1, 3))})
    assert space.conditions[0].values == (2,)


@pytest.mark.parametrize(
    "variable", [jaxga.Bits(40), jaxga.Subset(6, 2), jaxga.Permutation(5), Real(1, None, 2)]
)
def test_any_variable_may_be_conditional(variable):
    def fun(x):
        return -x["v"][0] / (1 + x["v"][0]) if x["on"] else 0

    space = {"on": Categorical([False, True]), "v": When(variable, on=True)}
    found = jaxga.minimize(jaxga.host(fun), space, generations=3)
    assert found.x["on"] and found.fun == fun(found.x)


def test_weights_start_uniform_over_the_simplex():
    weights = np.asarray(jaxga.GA(4000).ask(0, jaxga.GA(4000).init(0, Simplex(5)))[0])
    assert (weights >= 0).all() and np.allclose(weights.sum(axis=1), 1, atol=1e-6)
    for column in weights.T:
        assert stats.kstest(column, stats.beta(1, 4).cdf).pvalue > 0.01


@pytest.mark.parametrize("weights", [[1, 0, 0], [0.2, 0.3, 0.5], [0.6, 0.4] + [0] * 98])
def test_weights_survive_their_genes(weights):
    simplex = Simplex(len(weights))
    assert np.allclose(
        simplex.decode(simplex.encode(jnp.array(weights, float))), weights, atol=1e-5
    )


def test_weights_reach_a_face_exactly_and_bad_ones_are_refused():
    wanted = jnp.array([0.9, 0.5, -0.2, 0.0])
    found = jaxga.minimize(lambda w: ((w - wanted) ** 2).sum(), Simplex(4), max_evals=4000)
    assert np.allclose(found.x, [0.7, 0.3, 0, 0], atol=1e-3) and found.x[2] == 0
    for x0 in ([0.5, 0.6], [1.5, -0.5], [0, 0]):
        with pytest.raises(ValueError, match="no value of Simplex"):
            jaxga.minimize(jnp.sum, Simplex(2), x0=x0)
    with pytest.raises(ValueError, match=r"Simplex\.n must be a whole number of at least 2"):
        Simplex(1)


@pytest.mark.parametrize(
    ("choices", "value", "indices"),
    [
        ([(1, (2, 3)), (2, (3, 4))], (1, (2, 3)), (0,)),
        ([("a", 1), ("a", "1")], ("a", 1), (0,)),
        ([1, 2, (1, 2)], [1, 2], (0, 1)),
        ([np.float32, np.float64], np.float64, (1,)),
        ([0.5, 2, 3], np.arange(2, 4), (1, 2)),
    ],
)
def test_choices_are_compared_as_python_does(choices, value, indices):
    space = {"k": Categorical(choices), "v": When((0, 1), k=value)}
    assert as_space(space).conditions[0].values == indices
    assert "k" in jaxga.Optimizer(space).ask().x


def test_whatever_stands_for_an_inactive_variable_is_ignored():
    x = {"optimizer": "adam", "nesterov": np.nan, "momentum": None, "layers": 1}
    assert as_space(SPACE).starting_points(x)["momentum"].tolist() == [0.5]


def test_an_optuna_trial_that_failed_before_a_conditional_setting_is_left_out_quietly():
    space = {"k": Categorical(["a", "b"]), "w": When(Categorical([None, 2]), k="b")}
    rows = [
        {"params_k": "b", "params_w": np.nan, "value": np.nan, "state": "FAIL"},
        {"params_k": "a", "params_w": np.nan, "value": 1.0, "state": "COMPLETE"},
    ]
    assert jaxga.Optimizer(space, trials=rows).result().population_fun.tolist() == [1]
