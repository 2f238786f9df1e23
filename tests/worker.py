"""A study or a run in a process of its own: worker.py KIND CHECKPOINT OUTPUT [PORT PROCESS].

With DIE_AFTER=n in the environment, it kills itself in the middle of its n-th write to disk.
With LATE=s, it finishes s seconds after the others.
"""

import dataclasses
import itertools
import os
import signal
import sys
import time
from unittest import mock

import jax

import jaxga
from jaxga._arrays import backend
from jaxga._runner.checkpoint import store

PROBLEM = jaxga.problems.rastrigin(4)
GRID = {"mutation.rate": [0.01, 0.1]}


def in_several_blocks():
    """Has a small study cut up and compiled like a large one."""
    tuning = dataclasses.replace(backend.CPU, spare_work=0, calls_apart=0)
    return mock.patch.object(backend, "CPU", tuning)


def solve(kind, fun=PROBLEM.fun, **options):
    options = {"ga": jaxga.presets.universal(population_size=8), "generations": 300, **options}
    if kind == "run":
        return jaxga.minimize(fun, PROBLEM.space, **options)
    with in_several_blocks():
        return jaxga.study(fun, PROBLEM.space, **{"seeds": 15, "grid": GRID, **options})


def die_at_write(number):
    writes, replace = itertools.count(1), os.replace

    def replace_or_die(*paths):
        if next(writes) == number:
            os.kill(os.getpid(), signal.SIGKILL)
        replace(*paths)

    os.replace = replace_or_die


if __name__ == "__main__":
    kind, folder, output, *cluster = sys.argv[1:]
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        jax.distributed.initialize(
            address,
            2,
            int(cluster[1]),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
    store.INTERVAL = store._WORK_PER_WRITE = 0
    die_at_write(int(os.environ.get("DIE_AFTER", 0)))
    delays = [float(os.environ.get("LATE", 0))]
    late = {"callback": lambda _: time.sleep(delays.pop()) if delays else None}
    solve(kind, checkpoint=folder, **late).save(output)
