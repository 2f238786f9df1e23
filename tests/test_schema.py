import numpy as np
import pytest

from jaxga import schema

POPULATION = np.array([[int(bit) for bit in s] for s in ("01101", "11000", "01000", "10011")])
FITNESS = [169, 576, 64, 361]


def test_order_and_defining_length():
    measured = [(schema.order(s), schema.defining_length(s)) for s in ("011*11**", "***", "*1*")]
    assert measured == [(5, 5), (0, 0), (1, 0)]


def test_counts_and_mean_fitness():
    assert schema.matches("1****", POPULATION).tolist() == [False, True, False, True]
    assert schema.count("*10**", np.stack([POPULATION, 1 - POPULATION])).tolist() == [2, 0]
    assert schema.mean_fitness("1****", POPULATION, FITNESS) == 468.5
    assert np.isnan(schema.mean_fitness("111**", POPULATION, FITNESS))


def test_the_growth_bound():
    bound = schema.growth_bound("*10**", POPULATION, FITNESS, crossover_rate=1, mutation_rate=0.1)
    assert bound == pytest.approx(2 * 320 / 292.5 * 0.75 * 0.81)


@pytest.mark.parametrize(("pattern", "words"), [("1#***", "over 0, 1 and"), ("1*", "2 bits")])
def test_a_schema_that_does_not_fit_is_refused(pattern, words):
    with pytest.raises(ValueError, match=words):
        schema.count(pattern, POPULATION)
