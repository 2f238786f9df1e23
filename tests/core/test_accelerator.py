"""What an accelerator is given to compile. The operators' tests run its code on the CPU, too."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmarks import counting, gpu
from scipy import stats
from support import CLASSICAL, assert_rate, assert_same, preset

import jaxga
from jaxga._arrays import backend
from jaxga._engine.pinning import pinned
from jaxga._jax.batching import any_run
from jaxga._spaces.forms import as_space
from jaxga.mutation import _bits

pytestmark = [pytest.mark.usefixtures("accelerator"), pytest.mark.slow, pytest.mark.each_jax]


def control_flow(run):
    """Lowered for CUDA: the loops of known length, the other loops, and the branches."""
    seeds = jax.ShapeDtypeStruct((64,), np.uint32)
    traced = jax.jit(jax.vmap(run)).trace(seeds)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    conditions = re.findall(r"cond \{\n(.*?)\} do \{", text, re.DOTALL)
    assert len(conditions) == text.count("stablehlo.while")
    counted = r"\s*%c\S* = stablehlo.constant.*\n\s*\S+ = stablehlo.compare\s+LT.*\n.*return.*\s*"
    known = sum(bool(re.fullmatch(counted, condition)) for condition in conditions)
    return known, len(conditions) - known, len(re.findall(r"stablehlo\.(case|if)\b", text))


@pytest.mark.parametrize("name", [*CLASSICAL, "like_evosax", "nsga2", "auto"])
def test_no_loop_or_branch_depends_on_data(name):
    known, *dependent = control_flow(gpu.jaxga_run(name))
    # On a JAX that has not been swept, the roulette keeps the search loop of `jax.random.choice`.
    has_search = name in CLASSICAL and not backend.knows_the_search_in_choice()
    assert (known, dependent) == (1 + has_search, [0, 0])


def test_a_stop_rule_is_looked_at_once_in_ten_generations_and_still_stops_on_time():
    problem = jaxga.problems.onemax(30)

    def run(seed, **options):
        ga = preset("universal", population_size=10).replace(selection=jaxga.selection.Tournament())
        return jaxga.maximize(problem.fun, problem.space, ga=ga, seed=seed, **options)

    assert control_flow(lambda seed: run(seed, target=26).fun) == (1, 1, 0)
    history = np.asarray(run(1).history.best)
    for stopped in (run(1, target=26), jax.jit(lambda: run(1, target=26))()):
        assert stopped.nit == np.argmax(history >= 26) > 0
        assert stopped.nfev == 10 * (stopped.nit + 1)


def test_a_seed_gives_the_same_run_alone_and_in_a_study():
    # Whole numbers and tournaments keep the arithmetic exact. The last chunk is no whole stride.
    ga = preset("universal", population_size=8).replace(selection=jaxga.selection.Tournament())
    problem, options = jaxga.problems.onemax(30), {"ga": ga, "generations": 117}
    alone = jax.jit(lambda: jaxga.minimize(problem.fun, problem.space, seed=3, **options))()
    among = jaxga.study(problem.fun, problem.space, seeds=5, **options).run(3)
    assert_same((alone.population, alone.history), (among.population, among.history))


def test_the_count_of_loops_and_branches_can_fail():
    def run(seed):
        grown = jax.lax.while_loop(lambda x: x < 9, lambda x: 2 * x + 1, seed)
        return jax.lax.cond(any_run(grown > 3), jnp.square, jnp.sign, grown)

    assert control_flow(run) == (0, 1, 1)


HLO = """
%body (p: f32[8]) -> f32[8] {
  %p = f32[8]{0} parameter(0)
  ROOT %twice = f32[8] fusion(%p), kind=kLoop, {"reification_cost":[{"name":"","exec_time_us":0.5}]}
}
%idle (q: f32[8]) -> f32[8] {
  ROOT %q = f32[8]{0} parameter(0)
}
ENTRY %main (x: f32[8]) -> f32[8] {
  %x = f32[8]{0} parameter(0)
  %a = f32[8]{0} while(%x), condition=%idle, body=%body, config={"known_trip_count":{"n":"5"}}
  %b = f32[8]{0} while(%a), condition=%idle, body=%body
  ROOT %c = f32[8]{0} conditional(%b), branch_computations={%idle, %body}
}
"""


def test_the_model_adds_up_kernels_launches_and_waits():
    cost = counting.count(HLO)
    assert (cost["kernels"], cost["waits"]) == (5 + 8 + 1, 9 + 1)
    assert cost["us"] == 14 * (2 + 0.5) + 10 * 15


def test_the_benchmark_notices_another_distribution():
    ours, theirs = np.random.default_rng(0).normal(size=(2, 4, 2000))
    assert gpu.least_pvalue(ours, theirs) > 0.01
    assert gpu.least_pvalue(ours, theirs + np.array([[0], [0], [0.25], [0]])) < 1e-4


@pytest.mark.parametrize(("bound", "most"), _bits._MOST_HITS.items())
def test_bit_flip_leaves_out_less_than_one_step_of_a_random_word(bound, most):
    assert stats.poisson.sf(most, -32 * np.log1p(-bound)) < 2**-32


def test_a_grid_of_rates_shares_a_program_and_each_keeps_its_own(compilations):
    rates, ga = np.array([0.001, 0.05, 0.3]), jaxga.GA(64, crossover=None)
    options = {
        "generations": 1,
        "seeds": 8,
        "record": "lineage",
        "grid": {"mutation.bits.rate": rates},
    }
    study = jaxga.study(jnp.sum, jaxga.Bits(96), ga=ga, **options)
    assert sum("advance" in name for name in compilations) == 1
    for flips, rate in zip(study.history.lineage["mutations"][..., 1], rates, strict=True):
        assert_rate(flips.sum(), 8 * 64 * 96, rate)


def test_only_a_rate_that_is_known_is_bounded():
    def bound(*settings, **named):
        ga = jaxga.GA(mutation=jaxga.mutation.BitFlip(*settings, **named))
        return pinned(ga, as_space(jaxga.Bits(320))).mutation.bound

    traced = []
    jax.eval_shape(lambda rate: traced.append(bound(rate)), 0.001)
    assert bound() < bound(changes=2) == bound(0.08) < 1
    assert traced == [bound(0.1)] == [bound(lambda generation: 0.001)] == [1]
