"""The CPU tuning is safe, and the sweep that says so can fail."""

import dataclasses
import functools
import sys

import jax.numpy as jnp
import pytest
from support import ROOT, output_of, start_python
from sweeping import cases, check, main

import jaxga
from jaxga._arrays import backend
from jaxga._jax import compiler

pytestmark = pytest.mark.each_jax

CASE = cases.Case("universal", "real", "cosine", 3, 8, 40, 80)


@pytest.mark.slow
def test_a_seeded_sample_of_the_sweep_passes():
    if not backend.CPU.tricks:
        pytest.skip("this jaxlib or processor gets XLA's defaults, so there is nothing to compare")
    process = start_python("-m", "sweeping.main", "--cases", 3, PYTHONPATH=str(ROOT / "scripts"))
    output = output_of(process)
    assert "3 cases, 0 with faults" in output and "3 were compiled with a trick" in output


def test_what_has_not_been_swept_gets_the_defaults():
    assert compiler.swept_tricks("0.12.1", "x86_64") == compiler.TRICKS - {"unoptimised"}
    for version, machine in [("0.11.0", "x86_64"), ("0.12.1.dev1", "x86_64"), ("0.12.1", "arm64")]:
        tuning = dataclasses.replace(backend.CPU, tricks=compiler.swept_tricks(version, machine))
        assert tuning.compilation(10, 10, True, True, True) == ((), False)
        assert tuning.for_ga(10, 10, is_tiny=True) == ()


def test_a_crash_is_reported_and_the_other_cases_still_run():
    script = """
import json, os, sys
for line in sys.stdin:
    if json.loads(line)[5] == 2:
        os.kill(os.getpid(), 9)
    print('{"faults": []}', flush=True)
"""
    batch = [CASE._replace(seeds=seeds) for seeds in (1, 2, 3)]
    verdicts = main.run_batch([sys.executable, "-c", script], batch)
    assert [len(verdict["faults"]) for verdict in verdicts] == [0, 1, 0]
    assert "code -9" in verdicts[1]["faults"][0]


@pytest.mark.slow
def test_a_wrong_answer_is_noticed():
    fun = functools.partial(cases.value, CASE, jnp)
    study = jaxga.study(fun, cases.space_of(CASE), ga=cases.ga_of(CASE), seeds=40, generations=2)
    assert not [*check.own_faults(CASE, study), *check.disagreements([study] * 2, [study] * 2)]
    history = dataclasses.replace(
        study.history, best=study.history.best + 99, mean=study.history.mean + 1
    )
    wrong = dataclasses.replace(study, x=-study.x / 2, population=study.population + 1)
    wrong = dataclasses.replace(wrong, history=history)
    assert len(list(check.own_faults(CASE, wrong))) == 5
    assert len(list(check.disagreements([study, wrong], [study, wrong]))) == 2
