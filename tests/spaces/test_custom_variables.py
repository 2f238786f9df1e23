"""Kinds of variable and of gene that a user writes, with public names alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, assert_continuous, genome_of, preset

import jaxga


class Circular(jaxga.GeneKind):
    def repair(self, genes):
        return genes % 1

    def distance(self, a, b):
        return 2 * jnp.minimum(abs(a - b), 1 - abs(a - b))


@jaxga.operator
class Angle(jaxga.Variable):
    period: float = 360.0
    kind = Circular()

    def decode(self, genes):
        return genes[0] * self.period

    def encode(self, value):
        return value / self.period


@jaxga.operator
class Shares(jaxga.Variable):
    """n numbers that sum to 1, from n - 1 cuts."""

    n: int

    @property
    def shape(self):
        return (self.n,)

    @property
    def genes(self):
        return self.n - 1

    def decode(self, genes):
        return jnp.diff(jnp.sort(genes), prepend=0, append=1)

    def encode(self, value):
        return jnp.cumsum(value)[:-1]


SPACE = {"angle": Angle(), "mix": Shares(3), "size": jaxga.Integer(0, 9)}
GOAL = np.array([0.2, 0.5, 0.3])


def cost(x):
    return 1 - jnp.cos(jnp.radians(x["angle"] - 359)) + ((x["mix"] - GOAL) ** 2).sum() + x["size"]


@pytest.mark.slow
@pytest.mark.parametrize("fun", [cost, jaxga.host(cost)], ids=["traced", "host"])
def test_auto_searches_them_and_a_file_keeps_their_values(fun, tmp_path):
    result = jaxga.minimize(fun, SPACE, max_evals=1500, record="trials")
    assert result.fun < 1e-3 and result.x["mix"] == pytest.approx(GOAL, abs=0.03)
    assert np.sum([result.trials[f"x.mix[{i}]"] for i in range(3)], 0) == pytest.approx(1)
    result.save(tmp_path / "run.npz")
    assert jaxga.load(tmp_path / "run.npz").trials.rows == result.trials.rows
    again = jaxga.minimize(fun, SPACE, ga=jaxga.GA(4), generations=0, trials=result.trials)
    assert again.fun <= result.fun


def test_a_state_goes_on_only_with_their_code(tmp_path):
    ga = jaxga.GA(4)
    state = ga.init(0, SPACE, cost)
    state.save(tmp_path / "state.npz")
    with pytest.raises(ValueError, match="like=space"):
        ga.ask(1, jaxga.load(tmp_path / "state.npz"))
    points = ga.ask(1, jaxga.load(tmp_path / "state.npz", like=SPACE))[0]
    np.testing.assert_array_equal(points["mix"], ga.ask(1, state)[0]["mix"])


def test_their_genes_are_repaired_and_measured_by_their_own_kind():
    genome = genome_of(SPACE, jaxga.codings.FixedPoint(8))
    assert [(c.kind, c.length) for c in genome.chromosomes] == [("real", 1), ("bits", 24)]
    assert genome.repaired((jnp.array([[1.25]]), jnp.uint32([[1, 2, 3]])))[0] == 0.25
    space = genome_of({"angle": Angle(), "x": (0, 1)}).space
    assert space.distance(np.array([0.95, 0]), np.array([0.05, 0.6])) == pytest.approx(0.2**0.5)
    genome = genome_of(Shares(3))
    assert_continuous(genome.decode(genome.sample(KEY, 2000))[:, 1], lambda x: 1 - (1 - x) ** 2)


def test_a_start_is_checked_and_spread():
    ga, x0 = jaxga.GA(50), {"angle": 1, "mix": GOAL, "size": 3}
    angles = ga.ask(0, ga.init(0, SPACE, x0=x0, x0_spread=0.05))[0]["angle"]
    assert angles[0] == 1 and (angles > 340).any() and ((angles < 19.1) | (angles > 342.9)).all()
    with pytest.raises(ValueError, match=r"mix.*no value of Shares"):
        ga.init(0, SPACE, x0={**x0, "mix": [0.5, 0.5, 0.5]})


def test_a_kind_with_a_new_name_gets_its_own_operators():
    class Unbounded(jaxga.GeneKind):
        name = "unbounded"

        def sample(self, key, shape):
            return jax.random.normal(key, shape)

        def repair(self, genes):
            return genes

    @jaxga.operator
    class Free(jaxga.Variable):
        kind = Unbounded()

        def decode(self, genes):
            return genes[0]

        def encode(self, value):
            return value

    @jaxga.operator
    class Step(jaxga.mutation.Mutation):
        kinds = ("unbounded",)

        def __call__(self, key, genes, context):
            return genes + jax.random.normal(key, genes.shape)

    ga = jaxga.GA(crossover=None, mutation={"unbounded": Step()})
    assert jaxga.minimize(lambda x: abs(x + 40), Free(), ga=ga).x == pytest.approx(-40, abs=0.1)
    with pytest.raises(ValueError, match="'unbounded' among its `kinds`"):
        jaxga.minimize(abs, Free(), ga=preset("auto"))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"shape": (2,)}, r"Mine.decode returned shape \(\), not \(2,\)"),
        ({"encode": lambda self, value: jnp.zeros(2)}, "Mine.encode returned shape"),
        ({"kind": Circular}, "kind must be a jaxga.GeneKind"),
    ],
)
def test_mistakes_are_named(members, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jaxga.minimize(abs, jaxga.operator(type("Mine", (Angle,), members))())
    with pytest.raises(TypeError, match=r"@jaxga\.operator"):
        jaxga.minimize(abs, type("Bare", (Angle,), {})())
