"""What an accelerator is given to compile. The operators' tests run its code on the CPU, too."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmarks import counting, gpu
from support import CLASSICAL, assert_same, preset

import jaxga
from jaxga._jax.batching import any_run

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
    assert control_flow(gpu.jaxga_run(name)) == (1, 0, 0)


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
  ROOT %twice = f32[8]{0} fusion(%p, %p), kind=kLoop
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


def test_the_benchmark_counts_kernels_waits_and_bytes():
    assert counting.count(HLO) == {"kernels": 7, "waits": 3, "bytes": 7 * 64}


def test_the_benchmark_notices_another_distribution():
    ours, theirs = np.random.default_rng(0).normal(size=(2, 4, 2000))
    assert gpu.least_pvalue(ours, theirs) > 0.01
    assert gpu.least_pvalue(ours, theirs + np.array([[0], [0], [0.25], [0]])) < 1e-4
