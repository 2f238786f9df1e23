import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy import stats
from support import (
    KEY,
    assert_continuous,
    assert_distribution,
    assert_outcomes,
    assert_rate,
    compiled,
    context_for,
    keys,
)

from jaxga import GA, Bits, Permutation, mutation
from jaxga._engine.rate_bounds import with_rate_bounds
from jaxga._spaces.forms import as_space
from jaxga.codings import FixedPoint
from jaxga.operators import Outcome

pytestmark = pytest.mark.usefixtures("either_backend")

WIDTHS = (32, 18, 1, 13)
PLACES = [(word, shift) for word, width in enumerate(WIDTHS) for shift in range(width)]
CONTEXT = context_for([(0, 1)] * 4, FixedPoint(WIDTHS))


def bit_flip(rate):
    """As a run has it: on an accelerator, with a bound on its rate."""
    return with_rate_bounds([GA(mutation=mutation.BitFlip(rate))], as_space(Bits(64)))[0].mutation


@jax.jit
def flips(flip, keys):
    return jax.vmap(lambda key: flip(key, np.zeros((50, 4), np.uint32), CONTEXT))(keys)


def flipped_bits(rate):
    words = np.asarray(flips(bit_flip(rate), keys(2000)))
    assert not (words & ~CONTEXT.chromosome.used_bits).any()
    return np.stack([words[..., word] >> shift & 1 for word, shift in PLACES], axis=-1).astype(int)


@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_bit_flip_at_the_ends(rate):
    assert (flipped_bits(rate) == rate).all()


@pytest.mark.parametrize("rate", [1 / 230, 1 / 64, 0.08, 0.1, 0.99])
def test_each_bit_flips_on_its_own(rate):
    bits = flipped_bits(rate)
    assert_rate(bits.sum(), bits.size, rate)
    counts = bits.sum(axis=0).ravel()
    scaled = (counts - 2000 * rate) ** 2 / (2000 * rate * (1 - rate))
    assert 1e-3 < stats.chi2(len(counts)).cdf(scaled.sum()) < 1 - 1e-3
    most = int(stats.binom.isf(1e-3, 32, rate))
    in_word = [*stats.binom.pmf(range(most), 32, rate), stats.binom.sf(most - 1, 32, rate)]
    if rate < 0.5:
        assert_distribution(bits[..., :32].sum(axis=-1).clip(max=most), in_word)
    triples = bits[..., :63].reshape(-1, 3) @ [1, 2, 4]
    chances = [rate ** n.bit_count() * (1 - rate) ** (3 - n.bit_count()) for n in range(8)]
    assert_distribution(triples.clip(max=6), [*chances[:6], sum(chances[6:])])
    assert bits.sum(axis=(1, 2)).var() == pytest.approx(3200 * rate * (1 - rate), rel=0.12)


@pytest.mark.parametrize("rate", [1e-8])
def test_tiny_rates_are_not_rounded(rate):
    context, zeros = context_for(Bits(32_000)), np.zeros((1000, 1000), np.uint32)

    flip = bit_flip(rate)

    def count(key):
        return jax.lax.population_count(flip(key, zeros, context)).sum()

    rounds = round(1e-6 / rate)  # For 32 flips, where steps of 2**-23 would give none or 380.
    total = compiled(lambda ks: jax.lax.map(count, ks), keys(rounds)).sum()
    assert_rate(total, rounds * 32e6, rate)


def test_the_default_rate_is_one_flip_for_each_child():
    words = compiled(lambda: mutation.BitFlip()(KEY, np.zeros((40_000, 4), np.uint32), CONTEXT))
    counts = np.bitwise_count(words).sum(axis=1, dtype=int).clip(0, 5)
    assert_distribution(
        counts, [*stats.binom.pmf(range(5), 64, 1 / 64), stats.binom.sf(4, 64, 1 / 64)]
    )


def mutated_values(method, start):
    genes = np.full((20_000, 2), start, np.float32)
    after = compiled(lambda: method(KEY, genes, context_for([(0, 1)] * 2)))
    assert_distribution((after != genes) @ [1, 2], [0.64, 0.16, 0.16, 0.04])
    return after[after != genes]


@pytest.mark.parametrize(("changes", "rate"), [(2.5, 2.5 / 64), (100, 1.0)])
def test_changes_sets_the_rate_by_the_length(changes, rate):
    zeros = np.zeros((20_000, 4), np.uint32)
    words = compiled(lambda key: mutation.BitFlip(changes=changes)(key, zeros, CONTEXT), KEY)
    assert_rate(np.bitwise_count(words).sum(), 64 * len(words), rate)


def test_uniform_reset():
    assert_continuous(mutated_values(mutation.UniformReset(0.2), 0.3), "uniform")


def test_gaussian_mutation_is_normal_and_clipped():
    values = mutated_values(mutation.Gaussian(0.2, sigma=0.1), 0.9)
    assert_rate((values == 1).sum(), len(values), stats.norm.sf(1))
    assert_continuous(values[values < 1], stats.truncnorm(-9, 1, 0.9, 0.1).cdf)


def test_polynomial_mutation_follows_its_density_up_to_each_bound():
    steps = mutated_values(mutation.Polynomial(0.2, eta=3), 0.2) - 0.2
    assert_rate((steps > 0).sum(), len(steps), 0.5)
    assert_continuous(steps[steps > 0], lambda d: (1 - (1 - d) ** 4) / (1 - 0.2**4))
    assert_continuous(-steps[steps < 0], lambda d: (1 - (1 - d) ** 4) / (1 - 0.8**4))


ITEMS = [3, 0, 2, 1]
SPANS = list(itertools.combinations(range(4), 2))


def swapped(i, j):
    return [ITEMS[{i: j, j: i}.get(place, place)] for place in range(4)]


def inserted(old, new):
    rest = ITEMS[:old] + ITEMS[old + 1 :]
    return [*rest[:new], ITEMS[old], *rest[new:]]


def scrambled(i, j):
    orders = [
        [*ITEMS[:i], *middle, *ITEMS[j + 1 :]]
        for middle in itertools.permutations(ITEMS[i : j + 1])
    ]
    return orders * (24 // len(orders))


@pytest.mark.parametrize(
    ("method", "exact"),
    [
        (mutation.Swap, [swapped(*span) for span in SPANS]),
        (
            mutation.Inversion,
            [ITEMS[:i] + ITEMS[i : j + 1][::-1] + ITEMS[j + 1 :] for i, j in SPANS],
        ),
        (mutation.Insertion, [inserted(*move) for move in itertools.permutations(range(4), 2)]),
        (mutation.Scramble, [order for span in SPANS for order in scrambled(*span)]),
    ],
)
def test_permutation_mutations_match_their_enumeration(method, exact):
    genes = np.tile(np.int32(ITEMS), (30_000, 1))
    after = compiled(lambda: method(0.5)(KEY, genes, context_for(Permutation(4))))
    assert_outcomes(after, exact + [ITEMS] * len(exact))


def test_adaptive_mutation_favours_the_option_that_wins():
    method = mutation.Adaptive((mutation.Swap(), mutation.Inversion()), 0.2, learning_rate=1)
    genes, context = np.tile(np.int32(ITEMS), (10_000, 1)), context_for(Permutation(4))

    def twice():
        fresh = dataclasses.replace(context, memory=method.init(context))
        first = method(KEY, genes, fresh).notes
        outcome = Outcome(genes, genes, first["option"], np.zeros(len(genes)), first)
        taught = dataclasses.replace(context, memory=method.adapt(KEY, outcome, fresh))
        return first["option"], method(keys(2)[1], genes, taught).notes["option"]

    before, after = compiled(twice)
    assert_distribution(before, [0.5, 0.5])
    assert_distribution(after, [0.1, 0.9])


def test_multiscale_steps_follow_their_mixture():
    """With one gene, two ways in three give a plain step."""
    context, operator = context_for([(0, 1)]), mutation.Multiscale(1e-4, 1e-3)
    genes = compiled(lambda: operator(KEY, np.full((4000, 1), 0.5), context))
    scales = np.logspace(-4, -3, 200)
    shaped = 4 * np.sqrt(scales) * np.std(context.population)
    deviations = np.r_[scales, scales, shaped]
    assert_continuous(genes - 0.5, lambda x: stats.norm.cdf(x[:, None] / deviations).mean(axis=1))
