"""jaxga imports, and gives right answers, on a JAX that lacks its unstable interfaces."""

import re
import sys
import types
import warnings

import pytest
from support import ROOT, output_of, start_python

from jaxga._jax import compiler, lookup, processes

pytestmark = pytest.mark.each_jax

OWN = sorted((ROOT / "jaxga" / "_jax").glob("*.py"))
UNSTABLE = re.compile(
    r"jax\.(_src|core|extend|interpreters|experimental|custom_batching|typeof)|\.eqns|xla_\w+"
)
WITHOUT_ANY = """
import importlib, jax, optax, chex
removed = []
for module, names in {
    "jax.core": "Tracer eval_context ShapedArray",
    "jax.extend.core": "Primitive take_current_trace ClosedJaxpr Jaxpr Literal jaxpr_as_fun",
    "jax.extend.random": "define_prng_impl",
    "jax.interpreters.batching": "primitive_batchers",
    "jax.custom_batching": "custom_vmap",
    "jax": "threefry_partitionable debug_key_reuse",
}.items():
    for name in names.split():
        owner = importlib.import_module(module)
        removed.append((owner, name, vars(owner).pop(name)))
import jaxga
# jaxga has looked for them by now, and jaxlib itself needs some.
for owner, name, value in removed:
    setattr(owner, name, value)
del jax.stages.Compiled.memory_analysis
"""
NEXT_VERSION = """
import jax, jaxlib
jax.__version__ = jaxlib.__version__ = "0.99.0"
jax.__version_info__ = (0, 99, 0)
"""
CHECKS = """
import warnings, jax.numpy as jnp, numpy as np, pytest
import jaxga
from jaxga._jax import rows
warnings.simplefilter("error")
assert rows._pick is None
box, ga = [(-5, 5)] * 2, jaxga.GA(16, restart=jaxga.Restart(2))
bowl = lambda x, centre: jnp.sum((x - centre) ** 2) + centre

# Runs under one vmap restart at their own times, and each gives what it gives alone.
tally = lambda bits: bits @ np.arange(12)
run = lambda seed: jaxga.minimize(tally, jaxga.Bits(12), ga=ga, seed=seed, batch_size=32)
np.testing.assert_array_equal(jax.vmap(run)(jnp.arange(3)).population[2], run(2).population)

# A closure that has changed is seen to have.
for centre in (1.0, -2.0):
    found = jaxga.minimize(lambda x: bowl(x, centre), box, ga=jaxga.presets.continuous())
    assert found.x == pytest.approx(np.full(2, centre), abs=0.05)

slope = jax.grad(lambda centre: jaxga.minimize(bowl, box, ga=ga, args=(centre,)).fun)(1.0)
assert slope == pytest.approx(1, abs=0.1)

with pytest.warns(jaxga.JaxgaWarning, match="too large for 32 bits"):
    jaxga.minimize(lambda n: n**3 % 7, jaxga.Integer(0, 10**5), ga=ga, generations=0)
print("right")
"""


@pytest.mark.slow
@pytest.mark.parametrize("change", [WITHOUT_ANY, NEXT_VERSION], ids=["removed", "later"])
def test_the_fallbacks_give_right_answers(change):
    assert output_of(start_python("-c", change + CHECKS)).strip() == "right"


def test_what_is_gone_or_deprecated_is_not_found(monkeypatch):
    assert lookup.find("jax", "jit") and not lookup.find("jax.gone", "jit")
    doomed = types.ModuleType("doomed")
    doomed.__getattr__ = lambda name: warnings.warn(name, DeprecationWarning, stacklevel=1) or name
    monkeypatch.setitem(sys.modules, "doomed", doomed)
    assert lookup.find("doomed", "name") is None
    monkeypatch.setattr(processes, "find", lambda *_: None)
    with pytest.raises(RuntimeError, match="no process_allgather"):
        processes.all_gather(0)
    monkeypatch.setattr(compiler, "_least_seconds", None)
    with compiler.caching_all() as nothing:
        assert nothing is None


def test_no_other_folder_uses_an_unstable_interface():
    others = set((ROOT / "jaxga").rglob("*.py")) - set(OWN)
    assert [path.name for path in others if UNSTABLE.search(path.read_text())] == []
    assert sum(bool(UNSTABLE.search(path.read_text())) for path in OWN) > 5
