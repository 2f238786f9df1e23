import jax
import numpy as np
import pytest
from support import KEY, assert_distribution, assert_rate, compiled

from jaxga._arrays import ordering, rng

# SplitMix64's well-known first outputs from the state 1234567.

pytestmark = pytest.mark.each_jax

REFERENCE = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]


def test_the_generator_is_splitmix64():
    key = rng.as_key(1234567)
    assert rng.words(key, (4,)).tolist() == [value >> 32 for value in REFERENCE]
    folded = compiled(lambda k: jax.random.key_data(jax.random.fold_in(k, 2)), key)
    assert folded.tolist() == list(divmod(REFERENCE[2], 2**32))
    with jax.enable_x64(True):
        assert jax.random.bits(key, (2, 2), np.uint64).ravel().tolist() == REFERENCE


def test_every_form_of_a_seed_gives_the_same_words():
    forms = [5, np.int64(5), np.array(5), jax.random.key(5), jax.random.PRNGKey(5)]
    words = [rng.seed_words(form) for form in forms] + [jax.jit(rng.seed_words)(5)]
    assert np.array(words).tolist() == [[0, 5]] * 6


@pytest.mark.parametrize("seed", [-1, 2**64, 1.5, None, "a"])
def test_bad_seeds_are_refused(seed):
    with pytest.raises((ValueError, TypeError), match="seed"):
        rng.seed_words(seed)


def test_below_is_uniform():
    assert_distribution(compiled(lambda: rng.below(KEY, (50_000,), 7)), [1] * 7)


@pytest.mark.parametrize("probability", [0, 1e-4, 0.3, 1])
def test_chance_is_bernoulli(probability):
    hits = compiled(lambda p: rng.chance(KEY, (10**6,), p).sum(), float(probability))
    assert_rate(hits, 10**6, probability)


@pytest.mark.parametrize("size", [1, 50, 1000])
def test_ranking_is_a_stable_sort_at_every_size(size):
    fitness = np.random.default_rng(size).choice([-np.inf, -1, -0.0, 0, 2, 3e38], size)
    order, ranks = compiled(lambda f: (ordering.order(f), ordering.ranks(f)), fitness)
    np.testing.assert_array_equal(order, np.argsort(-fitness, stable=True))
    np.testing.assert_array_equal(order[ranks], np.arange(size))


def test_the_high_word_of_a_product_is_exact():
    a, b = np.random.default_rng(0).integers(0, 2**32, (2, 1000), np.uint32)
    a[:2], b[:3] = 2**32 - 1, (2**32 - 1, 1, 0)
    np.testing.assert_array_equal(rng._high_word(a, b), a.astype(np.uint64) * b >> np.uint64(32))
