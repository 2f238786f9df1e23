"""Studies of several problems."""

import functools
import warnings

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import assert_same

import jaxga
from jaxga import Status, problems
from jaxga.problems import Problem

PROBLEMS = {
    "bowl": problems.sphere(2),
    "f3 a": problems.bbob(3, 4, 1),
    "$ones_": problems.onemax(30),
    "f3 b": problems.bbob(3, 4, 2),
    "pair": Problem(
        lambda x: x["a"] + x["b"],
        {"a": (0, 1), "b": (0, 1)},
        constraints=(jaxga.Inequality(lambda x: 0.5 - x["a"]),),
    ),
}
OPTIONS = {"ga": jaxga.GA(10), "grid": {"crossover.real.rate": [0, 0.5, 1]}, "generations": 9}


@functools.cache
def suite():
    return jaxga.study(PROBLEMS, seeds=12, **OPTIONS)


pytestmark = pytest.mark.slow


def test_each_problem_is_searched_in_its_own_space_and_direction():
    study = suite()
    assert list(study.axes) == ["problem", "crossover.real.rate"]
    assert (study.fun.shape, study.history.best.shape) == ((5, 3, 12), (5, 3, 12, 10))
    for place, (name, problem) in enumerate(PROBLEMS.items()):
        part = study.sel({"problem": name, "crossover.real.rate": 1})
        np.testing.assert_allclose(jax.vmap(problem.fun)(part.x), study.fun[place, 2], atol=1e-3)
        gains = np.diff(part.history.best[:, [5, 9]]) * (1 if problem.maximize else -1)
        assert (gains >= 0).all() and gains.any()
    assert (study.x["pair"]["a"] >= 0.5).all()
    ones = PROBLEMS["$ones_"]
    alone = jaxga.study(ones.fun, ones.space, maximize=True, seeds=12, **OPTIONS)
    assert_same(alone, study.sel(problem="$ones_"))
    vectors = study.sel(problem=["bowl", "f3 b"])
    assert vectors.x.shape == (2, 3, 12, 4) and np.isnan(vectors.x[0, ..., 2:]).all()


def test_tables_judge_within_each_problem():
    study = suite()
    summary, comparison = study.summary(), study.compare()
    assert summary["median"] == pytest.approx(np.median(study.fun, axis=-1).ravel())
    assert "higher on $ones_" in summary.note
    assert comparison["problem"] == np.repeat(list(PROBLEMS), 3).tolist()
    assert comparison["p"][3:6] == study.sel(problem="f3 a").compare()["p"]
    assert len(study.compare(0.5)) == 10
    targets = dict.fromkeys(PROBLEMS) | {"bowl": 1e9}
    rates = study.summary(target=targets)["success_rate"]
    assert rates[:3] == [1] * 3 and np.isnan(rates[3:]).all()


def test_ranks_agree_with_scipy():
    medians = np.median(suite().fun, axis=-1) * np.array([1, 1, -1, 1, 1])[:, None]
    table = suite().ranks()
    assert table["mean_rank"] == pytest.approx(stats.rankdata(medians, axis=1).mean(axis=0))
    assert table["friedman_p"][0] == pytest.approx(stats.friedmanchisquare(*medians.T).pvalue)
    with pytest.raises(ValueError, match="use compare"):
        suite().sel(problem="bowl").ranks()


def test_the_area_is_the_mean_over_single_evaluations():
    part = suite().sel({"problem": "f3 a", "crossover.real.rate": 1})
    errors = np.repeat(part.history.best - np.float32(PROBLEMS["f3 a"].optimum), 10, axis=1)
    known = np.c_[np.full((12, 9), np.inf), errors][:, :100]
    heights = (2 - np.log10(known.clip(1e-8, 100))) / 10
    assert part.scores(metric="aocc") == pytest.approx(heights.mean(axis=1), abs=1e-6)
    assert part.scores(metric="aocc", max_evals=35) == pytest.approx(
        heights[:, :35].mean(axis=1), abs=1e-6
    )
    assert "best value in the study" in suite().summary(metric="aocc").note


def test_exports_and_files_carry_the_axis(tmp_path):
    study = suite()
    frame = study.to_pandas().set_index(["problem", "crossover.real.rate", "seed"])
    assert frame.loc[("pair", 0.5, 3), "x.a"] == study.x["pair"]["a"][1, 3]
    assert frame.loc[("f3 b", 1, 0), "x[3]"] == study.x["f3 b"][2, 0, 3]
    dataset = study.to_xarray()
    np.testing.assert_array_equal(dataset["history.best"], study.history.best)
    np.testing.assert_array_equal(dataset["x[bowl]"], study.x["bowl"])
    study.save(tmp_path / "suite.npz")
    loaded = jaxga.load(tmp_path / "suite.npz")
    assert_same(loaded, study)
    assert (loaded.axes, repr(loaded)) == (study.axes, repr(study))
    assert isinstance(loaded, jaxga.Study)


def test_iohinspector_reads_the_same_values_back(tmp_path):
    study = suite()
    study.to_ioh(tmp_path / "ioh")
    with warnings.catch_warnings(action="ignore"):
        import iohinspector

        manager = iohinspector.DataManager()
        manager.add_folder(str(tmp_path / "ioh"))
        rows = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    assert len(manager.overview) == study.fun.size
    rows = rows[rows["algorithm_name"] == "crossover.real.rate=0.5"]
    for name, query in (
        ("f3 b", "function_id == 3 and instance == 2"),
        ("$ones_", "function_name == '$ones_'"),
    ):
        part = study.sel({"problem": name, "crossover.real.rate": 0.5})
        for seed, (_, run) in enumerate(rows.query(query).groupby("run_id")):
            at = run["evaluations"].to_numpy(int)[1:] // 10 - 1
            assert run["raw_y"].tolist()[1:] == part.history.best[seed, at].tolist()
            assert (run["best_y"].iloc[0], at[-1]) == (part.fun[seed], 9)
        assert seed == 11
    with pytest.raises(ValueError, match="new folder"):
        study.to_ioh(tmp_path / "ioh")


def test_plots_have_a_panel_for_each_problem_and_no_legend_over_the_data():
    for kind in ("convergence", "distribution"):
        figure = suite().plot(kind).figure
        figure.canvas.draw()
        assert [ax.get_title() for ax in figure.axes] == [n.replace("$", r"\$") for n in PROBLEMS]
        for legend in figure.legends:
            assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)
    known = suite().sel(problem=["bowl", "f3 a"])
    errors = known.fun - np.float32([0, PROBLEMS["f3 a"].optimum])[:, None, None]
    shares = (errors[..., None] <= [0.1, 20]).mean(axis=(0, 2, 3))
    assert [
        line.get_ydata()[-1] for line in known.plot("ecdf", errors=[0.1, 20]).lines
    ] == pytest.approx(shares)
    written = [text.get_text() for text in suite().plot("ranks").texts]
    assert all(
        any(f"{rank:.2f}" in text for text in written) for rank in suite().ranks()["mean_rank"]
    )
    plt.close("all")


def test_a_stopped_study_has_every_problem_and_resumes(tmp_path):
    options = {"seeds": 12, "checkpoint": tmp_path / "job", **OPTIONS}
    stopped = jaxga.study(PROBLEMS, callback=lambda progress: progress.fraction > 0.3, **options)
    assert (stopped.status[-1] == Status.NOT_STARTED).all() and (stopped.nfev[0] == 100).all()
    assert stopped.summary()["unfinished"][-1] == 12
    stopped.save(tmp_path / "stopped.npz")
    assert len(jaxga.load(tmp_path / "stopped.npz").to_pandas()) == stopped.fun.size
    assert_same(jaxga.study(PROBLEMS, **options), suite())
    with pytest.raises(ValueError, match="problems"):
        jaxga.study(PROBLEMS | {"f3 b": problems.bbob(3, 4, 9)}, **options)


def test_host_problems_and_targets_at_each_optimum():
    both = {
        "host": Problem(jaxga.host(lambda x: abs(x[0]) + 5), [(-1, 1)], optimum=5),
        "traced": Problem(lambda x: -jnp.abs(x[0]), [(-1, 1)], optimum=0, maximize=True),
    }
    study = jaxga.study(both, ga=jaxga.GA(10), seeds=2, target="optimum", target_tol=0.05)
    assert (study.status == Status.TARGET).all() and study.fun.dtype == np.float64
    assert study.fun == pytest.approx(np.array([[5, 5], [0, 0]]), abs=0.05)
    assert set(study.trials["problem"]) == {"host"}


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        ({}, {}, "empty"),
        ({"a": sum}, {}, "make it a jaxga.problems.Problem"),
        (PROBLEMS, {"maximize": True}, "its own"),
        (PROBLEMS, {"target": "optimum"}, "'pair' has no known optimum"),
        (PROBLEMS, {"target": {"bowl": 0}}, "no entry"),
        ({"a": problems.zdt1(), "b": problems.sphere()}, {}, "apart"),
        ({"short": problems.sphere()}, {"max_evals": 2, "ga": jaxga.GA(5)}, "'short'"),
        (problems.sphere(), {}, "a dict such as"),
    ],
)
def test_mistakes_are_named(given, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jaxga.study(given, **options)
