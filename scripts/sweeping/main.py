"""Holds the tuned compilation against XLA's defaults, over presets, variables, sizes and seeds.

A version of jaxlib earns its entry in SWEPT, in jaxga/_jax/compiler.py, by passing with those
tricks. Each batch of cases has a process of its own, so that a crash is reported like any fault.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jaxlib

from jaxga._arrays import backend
from jaxga._jax import compiler
from sweeping.cases import Case, sample

_CASES_IN_BATCH = 4


def run_batch(command: list[str], batch: list[Case]) -> list[dict[str, Any]]:
    """A verdict for each case. After a crash, the remaining cases get a new process."""
    verdicts: list[dict[str, Any]] = []
    while left := batch[len(verdicts) :]:
        done = subprocess.run(
            command,
            input="\n".join(map(json.dumps, left)),
            capture_output=True,
            text=True,
            env={**os.environ, "JAX_PLATFORMS": "cpu"},
        )
        verdicts += map(json.loads, done.stdout.splitlines())
        if done.returncode or len(verdicts) < len(batch):
            fault = f"the process ended with code {done.returncode}: {done.stderr[-500:]}"
            # A process that dies after its last verdict has failed all the same.
            verdicts[len(batch) - 1 :] = []
            verdicts.append({"faults": [fault], "same_bits": False})
    return verdicts


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/sweep", description=__doc__)
    parser.add_argument("--cases", type=int, default=109, help="(default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="picks the cases")
    parser.add_argument("--processes", type=int, default=2, help="batches at a time")
    parser.add_argument(
        "--tricks",
        nargs="*",
        choices=sorted(compiler.TRICKS),
        default=sorted(backend.CPU.tricks),
        help="(default: those that this version already uses)",
    )
    flags = parser.parse_args()
    print(f"jaxlib {jaxlib.__version__}; tricks: {', '.join(flags.tricks) or 'none'}", flush=True)
    cases = sample(flags.cases, flags.seed)
    batches = [cases[at : at + _CASES_IN_BATCH] for at in range(0, len(cases), _CASES_IN_BATCH)]
    run = functools.partial(run_batch, [sys.executable, "-m", "sweeping.check", *flags.tricks])
    failed = same_bits = tuned = 0
    with ThreadPoolExecutor(flags.processes) as pool:
        for batch, verdicts in zip(batches, pool.map(run, batches), strict=True):
            for case, verdict in zip(batch, verdicts, strict=True):
                print(*case, "-", "; ".join(verdict["faults"]) or "ok", flush=True)
                failed += bool(verdict["faults"])
                tuned += verdict.get("is_tuned", False)
                same_bits += verdict["same_bits"]
    print(f"{len(cases)} cases, {failed} with faults; {same_bits} agree to the last bit")
    print(f"{tuned} were compiled with a trick; the others test nothing but XLA's defaults")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
