import os

import pytest

from jaxga._arrays import backend
from jaxga._core import limits


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 cores whose control groups and Slurm settings a test writes."""
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(files):
        for name, text in files.items():
            if name.startswith("SLURM_"):
                monkeypatch.setenv(name, text)
            else:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(text + "\n")

    return write


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": str(2**29), "cpu.max": "250000 100000"},
        {
            "own": "0::/slurm/job_7/step_0",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/memory.max": str(2**29),
            "slurm/cpu.max": "300000 100000",
        },
        {
            "own": "5:memory:/job\n4:cpu,cpuacct:/job\n1:name=systemd:/",
            "memory/memory.limit_in_bytes": str(2**63 - 4096),
            "memory/job/memory.limit_in_bytes": str(2**29),
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
        },
        {"SLURM_MEM_PER_NODE": "512", "SLURM_CPUS_PER_TASK": "3"},
        {"SLURM_MEM_PER_CPU": "128", "SLURM_CPUS_ON_NODE": "4", "SLURM_CPUS_PER_TASK": "3"},
        {"SLURM_MEM_PER_NODE": "2048", "SLURM_CPUS_ON_NODE": "12", "SLURM_NTASKS_PER_NODE": "4"},
        {
            "memory.max": str(2**30),
            "SLURM_CPUS_ON_NODE": "6",
            "SLURM_NODEID": "3",
            "SLURM_STEP_TASKS_PER_NODE": "8(x3),2,1",
        },
    ],
    ids=[
        "container",
        "nested version 2",
        "version 1",
        "Slurm by node",
        "Slurm by core",
        "tasks",
        "step",
    ],
)
def test_limits_are_seen(machine, files):
    assert (limits.memory_bytes() > 2**29, limits.cores()) == (True, 64)
    machine(files)
    assert (limits.memory_bytes(), backend.CPU.threads(1)) == (2**29, 3)


def test_a_batch_script_has_the_whole_of_its_node(machine, monkeypatch):
    machine({"SLURM_MEM_PER_NODE": "512", "SLURM_TASKS_PER_NODE": "4"})
    monkeypatch.setenv("ENVIRONMENT", "BATCH")
    assert limits.memory_bytes() == 2**29
    machine({"SLURM_STEP_ID": "0"})
    assert limits.memory_bytes() == 2**27
