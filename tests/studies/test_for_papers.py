"""Sampled settings, their importance, errors, and runs from elsewhere."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxga
from jaxga import Categorical, Real, Study, When
from jaxga._analysis.statistics import signed_rank

BOX = [(-1, 1)] * 2
GA = jaxga.GA(4, crossover=None, mutation=jaxga.mutation.Gaussian(rate=1, sigma=0.1))
ONE = {
    "ga": jaxga.GA(1, crossover=None, mutation=None, replacement=jaxga.replacement.Generational()),
    "generations": 0,
}
ANGLES = {f"args.{i}": (-np.pi, np.pi) for i in range(3)}
SAMPLE = {"mutation.sigma": Real(1e-3, 1, log=True), "args.0": Categorical([0.0, 0.5])}


def shifted(x, centre):
    return ((x - centre) ** 2).sum()


def ishigami(x, a, b, c):
    return jnp.sin(a) + 7 * jnp.sin(b) ** 2 + 0.1 * c**4 * jnp.sin(a)


def shares(study, **options):
    return {row["setting"]: row["share"] for row in study.importance(**options)}


def sampled(**options):
    usual = {
        "ga": GA,
        "generations": 5,
        "args": (0.0,),
        "sample": SAMPLE,
        "samples": 16,
        "seeds": 3,
    }
    return jaxga.study(shifted, BOX, **usual | options)


def test_a_sample_is_even_and_each_cell_is_the_run_of_its_settings():
    study = sampled()
    rows = study.to_pandas()
    assert study.axes == {"sample": list(range(16))} and rows["args.0"].sum() == 0.5 * 24
    strata = (np.log10(study.summary()["mutation.sigma"]) / 3 + 1) * 16
    assert sorted(strata.astype(int)) == list(range(16))
    row = rows.iloc[20]
    ga = GA.replace({"mutation.sigma": row["mutation.sigma"]})
    alone = jaxga.minimize(
        shifted, BOX, ga=ga, generations=5, args=row["args.0"], seed=int(row["seed"])
    )
    assert alone.fun == pytest.approx(row["fun"], rel=1e-4)
    assert study.sel(sample=[6]).to_table()["mutation.sigma"] == [row["mutation.sigma"]] * 3
    assert "mutation.sigma" in repr(study)


def test_a_sample_compiles_no_more_than_one_setting(compilations):
    sampled(generations=7, samples=8)
    assert all(compilations.count(name) <= 2 for name in compilations)


@pytest.mark.slow
def test_samples_add_up_by_merging_and_in_checkpoints(tmp_path):
    grid = {"population_size": [4, 6]}
    whole = sampled(grid=grid, checkpoint=tmp_path / "job")
    parts = [sampled(grid=grid, samples=own) for own in (range(5), range(5, 16))]
    parts[0].save(tmp_path / "first.npz")
    merged = jaxga.merge([jaxga.load(tmp_path / "first.npz"), parts[1]])
    assert merged.to_table()["mutation.sigma"] == whole.to_table()["mutation.sigma"]
    assert np.allclose(merged.fun, whole.fun, rtol=1e-4)
    more = sampled(grid=grid, checkpoint=tmp_path / "job", seeds=4)
    assert np.array_equal(more.fun[..., :3], whole.fun)
    with pytest.raises(ValueError, match="grid"):
        sampled(grid=grid, checkpoint=tmp_path / "job", samples=17)


@pytest.mark.slow
def test_a_raced_suite_with_a_conditional_sample():
    sample = {
        "mutation.rate": Categorical([0, 1]),
        "mutation.sigma": When(Real(0.05, 0.3), **{"mutation.rate": 1}),
    }
    problems = {n: jaxga.problems.sphere(n) for n in (2, 3)}
    suite = jaxga.study(
        problems, ga=GA, generations=20, sample=sample, samples=16, seeds=40, race=True
    )
    rows = suite.summary().rows
    assert all((row["mutation.sigma"] is None) == (row["mutation.rate"] == 0) for row in rows)
    assert all(row["runs"] == 16 for row in rows if row["mutation.rate"] == 0)
    assert shares(suite, metric="error")["mutation.rate"] > 0.8
    assert (
        "mutation.sigma" in suite.to_table().rows[0] and "mutation.sigma" in suite.ranks().rows[0]
    )


def test_settings_that_vary_together():
    key = ("mutation.sigma", "args.0")
    study = jaxga.study(
        shifted,
        BOX,
        ga=GA,
        generations=5,
        args=(0.0,),
        seeds=3,
        grid={key: [(0.1, 0.0), (0.2, 0.5)]},
    )
    assert study.fun.shape == (2, 3) and study.to_table()["args.0"] == [0] * 3 + [0.5] * 3
    one = study.sel({key: (0.2, 0.5)})
    assert np.allclose(one.fun, ((one.x - 0.5) ** 2).sum(axis=-1))
    assert list(shares(study)) == ["mutation.sigma, args.0", "interactions", "noise"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": None}, "give both sample"),
        ({"samples": 10**9}, "a count up to"),
        ({"sample": {"mutation.sigma": Real(0, None)}}, "with bounds"),
        ({"sample": {"mutation.sgma": (0, 1)}}, "the nearest are: mutation.sigma"),
        ({"grid": {"args.0": [1, 2]}}, "'args.0' is on two axes"),
        ({"grid": {("a", "b"): [1, 2]}}, "a tuple of 2 values"),
    ],
)
def test_mistakes_in_axes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sampled(**options)


def test_the_shares_of_ishigamis_function():
    study = jaxga.study(ishigami, BOX, args=(0.0,) * 3, sample=ANGLES, samples=256, seeds=2, **ONE)
    known = {"args.1": 0.4424, "args.0": 0.3139, "args.2": 0, "interactions": 0.2437, "noise": 0}
    assert shares(study) == pytest.approx(known, abs=0.03) and list(shares(study)) == list(known)
    ax = study.plot("importance")
    places, fitted = ax.lines[1].get_data()
    assert (
        ax.get_title().startswith("args.1: 4")
        and abs(fitted - 7 * np.sin(places) ** 2).mean() < 0.4
    )


def test_the_shares_on_a_noisy_grid():
    rng, a, b = np.random.default_rng(0), np.linspace(-1, 1, 12), np.linspace(-1, 1, 10)
    rows = [
        {
            "a": i,
            "b": j,
            "seed": seed,
            "nfev": 1,
            "fun": 2 * i + j + i * j + 9 * seed + rng.normal(0, 2),
        }
        for i in a
        for j in b
        for seed in range(8)
    ]
    parts = np.array([4 * a.var(), b.var(), a.var() * b.var(), 4 / 8])
    assert list(shares(Study.from_table(rows)).values()) == pytest.approx(
        parts / parts.sum(), abs=0.05
    )


def finals(**by_name):
    return [
        {
            "problem": problem,
            "ga": name,
            "seed": seed,
            "nfev": 10,
            "fun": problem + gap * (1 + seed),
        }
        for name, gap in by_name.items()
        for problem in range(8)
        for seed in range(10)
    ]


@pytest.mark.parametrize("metric", ["fun", "error"])
def test_runs_that_both_solved_a_problem_tie(metric):
    study = Study.from_table(finals(a=1e-13, b=8e-13, c=1e-3), optimum={n: n for n in range(8)})
    assert study.ranks(metric=metric)["mean_rank"] == [1.5, 1.5, 3]
    assert study.ranks(metric=metric, tolerance=0)["mean_rank"] == [1, 2, 3]
    assert study.ranks(metric=metric, tolerance=0.1)["mean_rank"] == [2, 2, 2]
    table = study.sel(problem=3).compare(metric=metric)
    assert table["better"] == [None, "a", "b"] and "within 1e-08 of the optimum tie" in table.note


def test_errors_count_from_the_optimum_down_to_a_floor():
    rows = [{"seed": s, "nfev": 1, "fun": fun} for s, fun in enumerate([5, 4.5, np.nan])]
    study = Study.from_table(rows, maximize=True)
    assert study.scores(metric="error", reference=5).tolist() == [1e-8, 0.5, np.inf]
    with pytest.raises(ValueError, match="needs the optimum"):
        study.summary(metric="error")


def test_a_table_from_a_spreadsheet(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text(
        "Runs\nMethod;Seed;NFEV;fun\nb;7;30;2,5\nb;7;1;9\nb;7;20;11\na;7;4;1,5\nb;9;5;3\n"
    )
    study = Study.from_table(path)
    assert study.axes == {"Method": ["b", "a"]} and study.seeds.tolist() == [7, 9]
    assert study.history.best[0, 0].tolist() == [9, 9, 2.5] and study.history.nfev[
        0, 0
    ].tolist() == [1, 20, 30]
    assert study.status[1, 1] == jaxga.Status.NOT_STARTED
    assert Study.from_table(path, max_evals=50).scores()[:, 0].tolist() == [2.5, 1.5]
    study.save(tmp_path / "study.npz")
    assert jaxga.load(tmp_path / "study.npz").to_table()["nfev"] == [30, 30, 4, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nfev": 0.5}, "row 0, column 'nfev'"),
        ({"fun": "x"}, "not a number"),
        ({"ga": None}, "is empty"),
        ({"Seed": 1}, "one column each"),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Study.from_table([{"seed": 0, "nfev": 1, "fun": 1.0} | changes])


def test_foreign_runs_join_ours_where_both_have_data(tmp_path):
    problems = {f"s{n}": jaxga.problems.sphere(n) for n in (2, 3)}
    ours = jaxga.study(problems, ga={"ours": GA}, max_evals=200, seeds=8)
    rows = [
        {
            "ga": "theirs",
            "problem": problem,
            "seed": 100 + seed,
            "nfev": nfev,
            "fun": 500 / nfev + seed,
        }
        for problem in ("s3", "s2")
        for seed in range(10)
        for nfev in (1, 40)
    ]
    both = jaxga.merge([ours, Study.from_table(pd.DataFrame(rows))])
    assert both.axes == {"problem": ["s2", "s3"], "ga": ["ours", "theirs"]}
    for asked in (None, 100):
        assert np.array_equal(
            both.scores(max_evals=asked)[:, 0, :8], ours.scores(max_evals=40)[:, 0]
        )
    assert both.summary()["nfev"] == [40] * 4 and "The budgets differ" in both.compare().note
    assert both.compare()["seeds"] == [8, 8] and both.ranks(metric="error")["mean_rank"] == [1, 2]
    longer = jaxga.merge([Study.from_table(rows, max_evals=1000), ours])
    assert np.array_equal(longer.scores()[:, 1, :8], ours.scores()[:, 0])
    for kind in ("convergence", "ecdf", "distribution", "ranks"):
        assert both.plot(kind).has_data()
    both.save(tmp_path / "both.npz")
    assert np.array_equal(jaxga.load(tmp_path / "both.npz").scores(), both.scores())
    with pytest.raises(ValueError, match="some minimise"):
        jaxga.merge([ours, Study.from_table(rows, maximize=True)])


def test_cells_without_a_common_seed_are_paired_in_order():
    rows = [
        {"ga": name, "seed": first + seed, "nfev": 9, "fun": first + seed}
        for name, first, count in (("a", 0, 7), ("b", 100, 9))
        for seed in range(count)
    ]
    study = Study.from_table(rows)
    assert study.compare()["better"] == ["a"] and study.summary()["runs"] == [7, 9]
    assert "unfinished" not in study.summary().note
    with pytest.raises(ValueError, match="no populations"):
        study.compare(metric="offline")
    assert "better than the optimum" in study.summary(metric="error", reference=50).note


def test_budgets_bound_the_plots_too_and_must_overlap():
    def table(*ends):
        return [
            {"ga": ga, "seed": 0, "nfev": n, "fun": 1 / n}
            for ga, own in enumerate(ends)
            for n in own
        ]

    study = Study.from_table(table((1, 10), (1, 10, 1000)))
    assert study.plot("ecdf", target=0.01).lines[1].get_ydata().max() == 0
    line = Study.from_table(table((1, 10)), max_evals=50).plot().lines[0]
    assert line.get_xdata().tolist() == [1, 10, 50] and line.get_drawstyle() == "steps-post"
    with pytest.raises(ValueError, match="give from_table their budget"):
        Study.from_table(table((1, 50), (100, 200))).summary()


def test_labels_that_only_read_alike_stay_apart(tmp_path):
    (tmp_path / "runs.csv").write_text("ga,size,seed,nfev,fun\n3.1,5,0,1,1\n3.10,6,0,1,2\n")
    assert Study.from_table(tmp_path / "runs.csv").axes == {"ga": ["3.1", "3.10"], "size": [5, 6]}


def test_repeated_samples_and_rough_effects_inflate_no_share():
    repeated = shares(sampled(sample={"args.0": Categorical([0.0, 0.5])}))
    assert sum(repeated.values()) == pytest.approx(1)
    rough = jaxga.study(
        lambda x, a, b, c: jnp.sin(1e3 * a * b),
        BOX,
        args=(0.0,) * 3,
        sample=ANGLES,
        samples=256,
        seeds=2,
        **ONE,
    )
    assert shares(rough)["interactions"] > 0.9


def test_a_setting_that_plays_no_part_is_pointed_out():
    grid = {"mutation.bits.rate": [0.01, 0.2], "mutation.real.rate": [0.1, 0.9]}
    study = jaxga.study(jnp.sum, BOX, ga=jaxga.GA(4), grid=grid, seeds=3, generations=3)
    for table in (study.summary(), study.compare(), study.importance()):
        assert (
            "only in mutation.bits.rate" in table.note and "only in mutation.real" not in table.note
        )
    latex = study.summary().to_latex(columns=["median", "mutation.real.rate"])
    assert latex.splitlines()[2] == r"median & mutation.real.rate \\"
    with pytest.raises(ValueError, match="median"):
        study.summary().to_latex(columns=["medain"])


def test_a_grid_that_one_algorithm_lacks_names_it():
    with pytest.raises(ValueError, match=r"about the algorithm 'es'"):
        jaxga.study(
            jnp.sum, BOX, ga={"ga": GA, "es": jaxga.presets.es()}, grid={"mutation.rate": [1]}
        )


def test_one_tie_among_many_seeds_hardly_moves_the_p_value():
    gaps = np.arange(1.0, 301)
    plain, tied = (signed_rank(0 * gaps, own)[0] for own in (gaps, gaps.clip(2)))
    assert tied == pytest.approx(plain, rel=0.01, abs=0)


def test_no_pair_differs_unless_friedmans_test_finds_a_difference():
    rows = [
        {"problem": problem, "ga": ga, "seed": 0, "nfev": 1, "fun": fun}
        for problem in "abcd"
        for ga, fun in {"good": 1, "bad": 2}.items()
    ]
    study = Study.from_table(rows)
    ranks = study.ranks()
    assert ranks["p_against_best"] == [1, 0.125] and "must differ" not in ranks.note
    assert "no clear difference" in study.plot("ranks").get_title()
