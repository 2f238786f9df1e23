import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import preset, rate_study

import jaxga


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.gcf().canvas.draw()
    plt.close("all")


def test_convergence_draws_each_cells_median(ax):
    study = rate_study()
    assert study.plot(ax=ax) is ax
    assert (len(ax.lines), len(ax.collections)) == (6, 6)
    np.testing.assert_allclose(
        ax.lines[4].get_ydata(), np.median(study.history.best[1, 1], axis=0), rtol=1e-6
    )
    np.testing.assert_array_equal(ax.lines[4].get_xdata(), 50 * np.arange(1, 22))


def test_the_heat_map_holds_the_medians(ax):
    rate_study().plot("heatmap", ax=ax)
    np.testing.assert_allclose(
        ax.images[0].get_array(), np.median(rate_study().fun, axis=-1), rtol=1e-6
    )
    with pytest.raises(ValueError, match="two grid axes"):
        rate_study().sel({"mutation.rate": 0.4}).plot("heatmap")


def test_distributions_have_a_box_for_each_cell(ax):
    rate_study().plot("distribution", ax=ax)
    assert ax.get_yticklabels()[5].get_text() == "mutation.rate=0.4, crossover.rate=1.0"


def test_the_ecdf_ends_at_the_success_rate(ax):
    rate_study().plot("ecdf", ax=ax, target=0.1)
    rates = rate_study().summary(target=0.1)["success_rate"]
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx(rates)


@pytest.mark.slow
def test_a_landscape_without_bounds_holds_the_start_and_the_answer(ax):
    def fun(p):
        return (p["a"] - 30) ** 2 + p["b"] ** 2

    result = jaxga.minimize(fun, x0={"a": 1.0, "a_name": "s", "b": 2.0}, max_evals=1000)
    jaxga.plot.landscape(fun, result, ax=ax, resolution=20)
    assert -10 < ax.get_xlim()[0] < 1 and 30 < ax.get_xlim()[1] < 45
    assert ax.get_ylabel() == "x['b']"


def test_a_population_on_its_landscape(ax):
    problem = jaxga.problems.f7()
    result = jaxga.minimize(
        problem.fun, problem.space, ga=preset("continuous"), generations=3, record="population"
    )
    jaxga.plot.landscape(problem.fun, result, ax=ax, generation=1, resolution=20)
    np.testing.assert_array_equal(ax.collections[-2].get_offsets(), result.history.population[1])
    np.testing.assert_array_equal(
        jaxga.plot.convergence(result).lines[0].get_ydata(), result.history.best
    )
