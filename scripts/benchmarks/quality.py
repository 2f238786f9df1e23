"""Search quality at equal evaluations, in float64."""

from __future__ import annotations

import argparse
import functools
from pathlib import Path

import jax

from benchmarks import bbob, constrained, costly, datasets, discrete, machine, noise, suites

PARTS = {
    "bbob": bbob.reach,
    "small": bbob.small_budgets,
    "constrained": constrained.medians,
    "nist": datasets.fits,
    "tsp": datasets.tours,
    "bits": discrete.bits,
    "knapsacks": discrete.knapsacks,
    "pbo": discrete.pbo,
    "orderings": discrete.orderings,
    "noise": noise.true_values,
    "few": costly.few_evaluations,
    "suite": suites.beside_pycma,
    "race": suites.races,
    "samples": suites.samples,
}


def use_float64() -> None:
    jax.config.update("jax_enable_x64", True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench quality", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--searchers",
        nargs="+",
        help="only these: jaxga scipy pymoo pygad evosax one-plus-one annealer gomea pycma cmaes "
        "tpe",
    )
    parser.add_argument(
        "--first-instance", type=int, default=1, help="of BBOB's five, and PBO's one"
    )
    parser.add_argument("--dim", type=int, default=10, help="for the part suite")
    parser.add_argument("--per-dim", type=int, default=1000, help="its evaluations per variable")
    parser.add_argument("--nist", nargs="+", type=Path, default=[], metavar="FILE.dat")
    parser.add_argument("--knapsack", nargs="+", type=Path, default=[], metavar="FILE")
    parser.add_argument("--tsp", type=Path, metavar="FILE.tsp")
    for flag in ("--tours", "--assignments"):
        parser.add_argument(
            flag, nargs="+", type=discrete.with_best, default=[], metavar="FILE=BEST"
        )
    parser.add_argument("--processes", type=int, default=machine.CORES)
    flags = parser.parse_args()
    use_float64()
    print(machine.describe("scipy", "pymoo", "pygad", "evosax", "ioh", "optuna", "cma", "cmaes"))
    with machine.workers(flags.processes, use_float64) as pool:
        for part in flags.parts:
            print()
            PARTS[part](flags, functools.partial(pool.starmap, chunksize=1))


if __name__ == "__main__":
    main()
