"""Any algorithm runs through every door, and its mistakes are named."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from climbers import Climbers
from support import BOX, assert_same, preset, sphere

import jaxga
from jaxga.algorithms import Pending, Population
from jaxga.testing import check_algorithm


def changed(**methods):
    return jaxga.operator(type("Mine", (Climbers,), methods))()


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [Climbers(several_objectives=True), preset("universal", population_size=6)],
    ids=["several", "universal"],
)
def test_the_contract_holds(algorithm):
    assert isinstance(algorithm, jaxga.Algorithm)
    check_algorithm(algorithm)


def impure(self, key, population, task):
    return Pending((population.members.genes[0] + np.random.random(3),), {"parent": np.arange(6)})


def with_old_costs(self, key, population, pending, found, task):
    members = dataclasses.replace(found, costs=population.members.costs)
    return Population(members, population.memory)


def by_raw_costs(self, key, population, task):
    (genes,), costs = population.members.genes, population.members.costs
    return Pending((genes + 0 * costs.mean() + 0.01,), {"parent": jnp.arange(task.size)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"propose": impure}, "draw all random numbers"),
        ({"update": with_old_costs}, "move the two together"),
        ({"propose": by_raw_costs}, "proposed NaN"),
    ],
)
def test_the_contract_catches(methods, words):
    with pytest.raises(AssertionError, match=words):
        check_algorithm(changed(**methods))


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"propose": lambda s, k, p, t: p.members.genes}, "must return a jaxga.algorithms.Pending"),
        ({"propose": lambda s, k, p, t: Pending(p.members.genes[0])}, r"as in \(genes,\)"),
        ({"propose": lambda s, k, p, t: Pending(t.sample(k, 5))}, r"\(5, 3\), not \(6, 3\)"),
        ({"start": lambda s, k, m, t: m}, "must return a jaxga.algorithms.Population"),
        ({"update": lambda s, k, p, b, f, t: Population(f)}, "must keep the structure"),
        ({"update": lambda s, k, p, b, f, t: Population(f, {"updates": 0.5})}, "and types"),
        ({"batch_sizes": lambda s, t: (6, 2)}, "second of Mine.batch_sizes"),
        ({"kinds": ("bits",)}, "works on bits genes"),
    ],
)
def test_mistakes_are_named(methods, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jax.eval_shape(lambda: jaxga.minimize(sphere, BOX, ga=changed(**methods), generations=1))


def test_what_is_no_fitting_algorithm_is_refused():
    for given, words in [
        (Climbers, "with the brackets"),
        (type("Bare", (jaxga.Algorithm,), {})(), "@jaxga.operator"),
        (3, "must be a jaxga.Algorithm"),
    ]:
        with pytest.raises(TypeError, match=words):
            jaxga.minimize(sphere, BOX, ga=given)
    with pytest.raises(ValueError, match="several_objectives"):
        jaxga.pareto(lambda x: x, BOX, ga=Climbers())
    with pytest.raises(ValueError, match="needs a GA"):
        jaxga.minimize(sphere, BOX, ga=Climbers(), record="lineage")


def test_update_sees_aux_and_the_budget_and_genes_are_repaired():
    def update(self, key, population, pending, found, task):
        return Population(found, (found.aux.sum(), task.spent, task.max_evals, task.generation))

    spy = changed(update=update, start=lambda s, k, m, t: Population(m, (0.0, 0, 0, 0)))
    spy = spy.replace(stride=99)
    state = spy.init(0, BOX, lambda x: (x @ x, x[0]), has_aux=True, max_evals=50)
    points, state = spy.ask(1, state)
    assert abs(points).max() == 5
    state = spy.tell(1, state, np.ones(6), aux=np.arange(6.0))
    assert state._population.memory == (15, 12, 50, 0)


def test_its_keys_are_its_own():
    """None may be one from which the objective's noise is drawn."""

    def start(self, key, members, task):
        return Population(members, jax.random.key_data(jax.random.split(key, 9)))

    def propose(self, key, population, task):
        return Pending(task.sample(key, 6), jax.random.key_data(jax.random.split(key, 9)))

    def update(self, key, population, pending, found, task):
        return Population(found, jax.random.key_data(jax.random.split(key, 9)))

    spy = changed(start=start, propose=propose, update=update)
    noise = lambda x, key: (x @ x, jax.random.key_data(key))  # noqa: E731
    first = spy.init(0, BOX, noise, has_aux=True)
    waiting = spy.ask(0, first)[1]
    after = spy.step(0, waiting, noise, has_aux=True)[0]._population
    drawn = first._population.memory, waiting._waiting[0].pending.notes, after.memory
    assert len(np.unique(np.concatenate([*drawn, after.members.aux]))) == 2 * (27 + 6)


def test_a_schedule_a_start_and_polish_serve_any_algorithm():
    frozen = Climbers(stride=optax.piecewise_constant_schedule(0.1, {2: 0}))
    options = {"x0": [1, 1, 1], "x0_spread": 0.01, "record": "population", "polish": True}
    result = jaxga.minimize(sphere, BOX, ga=frozen, generations=4, **options)
    population = np.asarray(result.history.population)
    assert abs(population[0] - 1).max() <= 0.1001
    assert (population[0] != population[2]).any() and (population[2] == population[4]).all()
    assert result.fun < 1e-8


def test_members_past_the_count_are_no_part_of_the_records():
    def start(self, key, members, task):
        return Population(members, count=4)

    options = {"ga": changed(start=start), "generations": 0, "record": "diversity"}
    space = {"x": (0, 10), "kind": jaxga.Categorical(["a", "b"])}
    x0 = {"x": [4, 2, 2, 8, 0, 10], "kind": list("abbbab")}
    result = jaxga.minimize(lambda x: x["x"], space, x0=x0, **options)
    assert result.population_fun.tolist() == [4, 2, 2, 8]
    assert result.history.mean[0] == pytest.approx(4)
    assert result.history.generation_best[0] == 2
    spread = (2 * np.var([0.4, 0.2, 0.2, 0.8]) + 6 / 16) / 2
    assert result.history.diversity[0] ** 2 == pytest.approx(spread)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [Climbers(stride=0.01), preset("auto")], ids=["own", "auto"])
def test_three_batches_are_always_out_and_come_back_in_any_order(algorithm, tmp_path):
    state, out, draw = algorithm.init(0, BOX, sphere), [], np.random.default_rng(0)
    spent = int(state.nfev)
    for key in range(1, 400):
        points, state = algorithm.ask(key, state, another=True)
        out.append(np.asarray(points))
        if len(out) == 3:
            told = out.pop(number := draw.integers(3))
            state = algorithm.tell(key, state, (told**2).sum(axis=1), batch=number)
            spent += len(told)
    assert (state.nfev, state.nit) == (spent, 397)
    assert state.fun == pytest.approx(sphere(state.x)) and state.fun < 0.01
    state.save(tmp_path / "state.npz")
    for restored in (jaxga.load(tmp_path / "state.npz"), state):
        assert_same(algorithm.ask(0, restored)[0], jnp.asarray(out[-1]))


def test_a_batch_from_before_a_restart_counts_but_does_not_enter():
    ga = jaxga.GA(4, restart=jaxga.Restart(patience=0))
    state = ga.tell(0, ga.init(0, jaxga.Bits(9)), np.ones(4))
    state = ga.ask(2, ga.ask(1, state)[1], another=True)[1]
    state = ga.tell(1, state, np.ones(4))
    state = ga.tell(3, ga.ask(3, state, another=True)[1], np.full(4, 7), batch=1)
    state = ga.tell(2, state, np.zeros(4))
    assert (state.fun, state.nfev, ga.population(state)[1].tolist()) == (0, 16, [7] * 4)


def test_another_batch_is_refused_where_it_cannot_work():
    ga = jaxga.GA(4, resampling=jaxga.Resampling())
    first = ga.init(0, BOX)
    with pytest.raises(ValueError, match="first population"):
        ga.ask(1, first, another=True)
    with pytest.raises(ValueError, match="count from 0 to 0"):
        ga.tell(0, first, np.ones(4), batch=1)
    with pytest.raises(ValueError, match="only one can be out"):
        ga.ask(2, ga.ask(1, ga.tell(0, first, np.ones(4)))[1], another=True)


def test_a_restart_may_be_added_to_a_run_under_way():
    state = jaxga.GA(4).init(0, BOX, sphere)
    assert jaxga.GA(4, restart=jaxga.Restart()).step(1, state, sphere)[0].nit == 1


@jaxga.operator
class UnpackedBits(jaxga.Algorithm):
    coding = jaxga.codings.Native()
    kinds = ("bits",)

    def propose(self, key, population, task):
        return Pending((jax.random.bernoulli(key, 0.5, population.members.genes[0].shape),))


def test_bits_that_are_not_packed_are_refused():
    with pytest.raises(TypeError, match="gave bool genes, but bits are packed"):
        jaxga.maximize(jnp.sum, jaxga.Bits(50), ga=UnpackedBits(), generations=1)
    with pytest.raises(ValueError, match="pass one that suits"):
        jaxga.testing.check_algorithm(UnpackedBits())
