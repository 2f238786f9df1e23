"""Races, merged studies, and checkpoints that take more seeds."""

import dataclasses

import numpy as np
import pytest
from benchmarks.replay import seeds_raced
from scipy import stats
from support import BOX, SIGNIFICANCE, assert_same, rate_study

import jaxga
from jaxga import Status, problems
from jaxga._storage.describe import differences

ONES = problems.onemax(60)
RATES = [0.015, 0.02, 0.2, 0.5]


def ones(rates=RATES, **options):
    """Whole-number values, so that a run is the same in any batch."""
    options = {
        "ga": jaxga.GA(10),
        "generations": 20,
        "grid": {"mutation.bits.rate": rates},
    } | options
    return jaxga.study(ONES.fun, ONES.space, maximize=True, **options)


@pytest.mark.slow
def test_a_best_cell_that_is_hardly_better_is_seldom_dropped():
    random = np.random.default_rng(0)
    lost = sum(seeds_raced(random.normal(size=(6, 130)))[0] < 130 for _ in range(150))
    assert stats.binomtest(int(lost), 150, 0.05, "greater").pvalue > 0.5 > SIGNIFICANCE


def test_a_race_finds_the_winner_of_a_graded_grid_cheaply():
    costs = np.random.default_rng(0).normal(np.linspace(0, 3, 36)[:, None], size=(36, 400))
    made = seeds_raced(costs)
    assert made[np.median(costs, axis=1).argmin()] == 400 and made.mean() < 0.3 * 400
    assert (seeds_raced(np.ones((3, 40))) == 40).all()


@pytest.mark.slow
def test_a_race_makes_the_full_studys_runs_or_none_and_says_so(tmp_path):
    race, full = ones(seeds=40, race=True), ones(seeds=40)
    made = race.nfev > 0
    assert made.sum(axis=1).tolist() == race.summary()["runs"] == [40, 40, 16, 16]
    np.testing.assert_array_equal(race.fun[made], full.fun[made])
    assert (race.status[~made] == Status.BEATEN).all() and race.summary()["unfinished"] == [0] * 4
    assert race.summary(max_evals=100)["median"][0] == full.summary(max_evals=100)["median"][0]
    comparison = race.compare()
    assert comparison["seeds"] == [40, 16, 16, 16, 16, 16]
    assert "dropped 2 of the cells" in comparison.note
    assert min(comparison["p_holm"]) == pytest.approx(3 * 6 * min(comparison["p"]))
    options = {"race": True, "checkpoint": tmp_path / "job"}
    assert (
        ones(seeds=40, callback=lambda p: p.fraction > 0.75, **options).nfev.sum() < race.nfev.sum()
    )
    assert_same(ones(seeds=40, **options), race)
    assert_same(ones(seeds=70, **options), ones(seeds=70, race=True))
    with pytest.raises(ValueError, match="race"):
        ones(seeds=40, checkpoint=tmp_path / "job")


@pytest.mark.slow
def test_a_finished_checkpoint_takes_more_seeds_and_repeats_none(tmp_path):
    def run(seeds, folder="job"):
        calls = []
        fun = jaxga.host(lambda x: calls.append(x) or x.sum())
        options = {"ga": jaxga.GA(4), "generations": 0, "checkpoint": tmp_path / folder}
        return jaxga.study(fun, BOX, seeds=seeds, **options), len(calls)

    run(2)
    # Up to three calls check each earlier part.
    assert 4 * 18 <= run(20)[1] <= 4 * 18 + 3
    longer, calls = run([*range(20), 99])
    assert 4 <= calls <= 4 + 6
    assert_same(longer, run([*range(20), 99], "other")[0])
    with pytest.raises(ValueError, match="seeds"):
        run([5, 6, 7])


@pytest.mark.slow
def test_merged_studies_equal_the_whole(tmp_path):
    whole = ones(seeds=4)
    ones(seeds=[2, 3]).save(tmp_path / "later.npz")
    by_seeds = jaxga.merge([ones(seeds=2), jaxga.load(tmp_path / "later.npz")])
    by_axis = jaxga.merge([ones(RATES[:1], seeds=4), ones(RATES[1:], seeds=4)])
    for merged in (by_seeds, by_axis):
        assert_same(merged, whole)
        assert (merged.axes, merged.settings) == (whole.axes, whole.settings)
    with pytest.raises(ValueError, match="generations was 20 and is now 3"):
        jaxga.merge([whole, ones(seeds=[9], generations=3)])
    with pytest.raises(ValueError, match=r"grid\.mutation"):
        jaxga.merge(
            [
                whole.sel({"mutation.bits.rate": 0.2}),
                ones(seeds=[9]).sel({"mutation.bits.rate": 0.5}),
            ]
        )


@pytest.mark.slow
def test_sets_of_problems_merge_by_problem_or_by_seed():
    def run(sizes, seeds, size=10):
        return jaxga.study(
            {n: problems.onemax(n) for n in sizes}, ga=jaxga.GA(size), generations=20, seeds=seeds
        )

    whole = run([60, 8], 2)
    assert_same(jaxga.merge([run([60], 2), run([8], 2)]), whole)
    assert_same(jaxga.merge([run([60, 8], [0]), run([60, 8], [1])]), whole)
    with pytest.raises(ValueError, match="population_size"):
        jaxga.merge([run([60], 2), run([8], 2, size=4)])


def test_runs_that_would_count_twice_or_leave_gaps_are_refused():
    study = rate_study()
    later = dataclasses.replace(study, seeds=study.seeds + 23)
    for other, words in [
        (study, "no label"),
        (later, "23 is in the seeds of two"),
        (later.sel({"mutation.rate": [0.4]}), "mutation.rate and seeds"),
        (later.sel({"mutation.rate": 0.4}), "different axes"),
    ]:
        with pytest.raises(ValueError, match=words):
            jaxga.merge([study, other])
    with pytest.raises(TypeError, match="list of studies"):
        jaxga.merge(study)


def test_a_difference_deep_in_a_long_setting_is_shown():
    (text,) = differences({"ga": ["same"] * 30 + [0.01]}, {"ga": ["same"] * 30 + [0.003]})
    assert "0.01] and is now ..." in text and text.endswith("0.003]")
