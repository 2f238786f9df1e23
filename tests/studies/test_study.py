import csv
import dataclasses

import numpy as np
import pytest
from scipy import stats
from support import BOX, preset, rate_study, sphere

import jaxga
from jaxga import Status, crossover


def test_axes_come_in_the_order_given_and_seeds_share_streams():
    study = rate_study()
    assert (study.fun.shape, study.x.shape, study.history.best.shape) == (
        (2, 3, 24),
        (2, 3, 24, 3),
        (2, 3, 24, 21),
    )
    assert (study.history.best[..., 0] == study.history.best[0, 0, :, 0]).all()
    assert study.fun[0].mean() < study.fun[1].mean()


@pytest.mark.slow
def test_numbers_compile_once_and_each_size_or_operator_once_more(compilations):
    grid = {
        "crossover.rate": [0.5, 1],
        "crossover": [crossover.KPoint(2), crossover.Uniform()],
        "args.scale": [1.0, 2.0],
    }
    study = jaxga.study(
        lambda x, p: p["scale"] * sphere(x) + len(p["name"]),
        BOX,
        ga=preset("universal"),
        args={"scale": 0.0, "name": "abc"},
        grid=grid,
        generations=1,
        seeds=2,
    )
    assert compilations.count("jit(ask)") == 2
    assert study.axes["crossover"] == ["KPoint(points=2)", "Uniform()"]
    np.testing.assert_allclose(study.fun[:, :, 1] - 3, 2 * (study.fun[:, :, 0] - 3), rtol=1e-5)


@pytest.fixture(scope="module")
def named():
    gas = {
        "=1+1": preset("universal", population_size=10),
        "<b>$big$": preset("continuous", population_size=41),
    }
    return jaxga.study(sphere, BOX, ga=gas, max_evals=1001, seeds=12)


@pytest.mark.slow
def test_named_gas_of_different_sizes_get_equal_evaluations(named):
    assert named.nfev[:, 0].tolist() == [1000, 1001]
    assert named.history.best.shape == (2, 12, 100)
    np.testing.assert_array_equal(named.history.best[..., -1], named.fun)
    assert np.isnan(named.population[0, :, 10:]).all()
    small = named.sel(ga="=1+1").run(seed=4)
    assert (small.population.shape, small.fun) == ((10, 3), named.fun[0, 4])
    np.testing.assert_array_equal(
        named.scores(max_evals=85), [named.history.best[0, :, 7], named.history.best[1, :, 1]]
    )


def test_selection_by_label():
    study = rate_study()
    np.testing.assert_array_equal(
        study.sel({"crossover.rate": np.float32(0.8)}).fun, study.fun[:, 1]
    )
    kept = study.sel({"mutation.rate": 0.4, "crossover.rate": [1, 0.6]})
    assert kept.axes == {"crossover.rate": [1.0, 0.6]}
    np.testing.assert_array_equal(kept.x, study.x[1, [2, 0]])
    with pytest.raises(ValueError, match=r"no label 0\.7"):
        study.sel({"crossover.rate": 0.7})


def test_the_summary_agrees_with_a_direct_computation():
    cell = rate_study().sel({"mutation.rate": 0.4, "crossover.rate": 1})
    target = float(np.median(cell.fun))
    (row,) = cell.summary(target=target)
    values = cell.fun.astype(float)
    assert [row["q25"], row["median"], row["q75"]] == pytest.approx(
        np.quantile(values, [0.25, 0.5, 0.75])
    )
    assert (row["mean_low"], row["mean_high"]) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    assert (row["success_rate"], row["success_low"]) == pytest.approx((0.5, 0.3143), abs=1e-4)
    spent = [
        50 * (np.argmax(best <= target) + 1) if best[-1] <= target else 1050
        for best in cell.history.best
    ]
    assert row["ert"] == pytest.approx(sum(spent) / 12)
    assert row["online"] == pytest.approx(cell.history.online[:, -1].mean(), rel=1e-5)
    assert row["offline"] == pytest.approx(cell.history.offline[:, -1].mean(), rel=1e-5)


def test_compare_gives_a_verdict_in_the_right_direction():
    study = rate_study().sel({"crossover.rate": 1})
    (row,) = study.compare()
    assert (row["better"], row["effect"] > 0.5) == ("mutation.rate=0.01", True)
    assert row["p"] == pytest.approx(stats.wilcoxon(*study.fun).pvalue)
    assert "mutation.rate=0.01 is better than every other" in str(study.compare())
    assert dataclasses.replace(study, _sign=-study._sign).compare()["better"] == [
        "mutation.rate=0.4"
    ]
    assert len(rate_study().compare({"mutation.rate": 0.4, "crossover.rate": 1})) == 5


def test_exports_agree_with_the_arrays():
    study = rate_study()
    frame = study.to_pandas().set_index(["mutation.rate", "crossover.rate", "seed"])
    assert frame.loc[(0.4, 0.8, 5), ["fun", "x[2]"]].tolist() == [
        study.fun[1, 1, 5],
        study.x[1, 1, 5, 2],
    ]
    run = study.to_xarray().sel({"mutation.rate": 0.4, "crossover.rate": 0.8, "seed": 5})
    assert run["history.best"].dims == ("generation",)
    np.testing.assert_array_equal(run["history.best"], study.history.best[1, 1, 5])
    assert study.summary().to_pandas()["runs"].tolist() == [24] * 6


def test_labels_stay_text(named, tmp_path):
    for table in (named, named.summary()):
        table.to_csv(tmp_path / "out.csv")
        with (tmp_path / "out.csv").open(newline="") as file:
            assert {row["ga"] for row in csv.DictReader(file)} == {"'=1+1", "<b>$big$"}
    for shown in (named, named.compare()):
        assert "<b>$" not in shown._repr_html_()
        assert "&lt;b&gt;" in shown._repr_html_()
    ax = named.plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["=1+1", r"<b>\$big\$"]


@pytest.mark.parametrize(
    ("options", "status"),
    [({"time_limit": 0}, Status.TIME_LIMIT), ({"callback": lambda p: True}, Status.CALLBACK)],
)
@pytest.mark.slow
def test_a_stopped_study_shows_its_unfinished_runs(options, status):
    study = jaxga.study(sphere, BOX, ga=preset("universal"), seeds=20_000, **options)
    assert set(study.status) == {status, Status.NOT_STARTED}
    assert np.isnan(study.fun[study.status == Status.NOT_STARTED]).all()
    assert study.summary()["unfinished"] == [20_000]


def test_a_callback_sees_each_generation_and_can_stop_the_run():
    seen = []
    result = jaxga.minimize(
        sphere, BOX, ga=preset("universal"), callback=lambda p: seen.append(p) or p.nit == 6
    )
    assert (result.status, result.nit, result.success) == (Status.CALLBACK, 6, True)
    np.testing.assert_array_equal([progress.fun for progress in seen], result.history.best)
    np.testing.assert_array_equal(seen[-1].x, result.x)


def test_the_progress_bar_is_silent_off_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("jaxga._runner.schedule.monitor._QUIET_SECONDS", 0)
    jaxga.minimize(sphere, BOX, ga=preset("universal"))
    assert capsys.readouterr() == ("", "")
    jaxga.minimize(sphere, BOX, ga=preset("universal"), progress=True)
    assert "100%" in capsys.readouterr().err
