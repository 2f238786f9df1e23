import contextlib
import os

import jax
import jaxlib
import matplotlib
import pytest

from jaxga._arrays import backend
from jaxga._runner.checkpoint import store
from jaxga._runner.compile import tiering

matplotlib.use("agg")
pytest.register_assert_rewrite("support")


def pytest_addoption(parser):
    parser.addoption("--quick-xla", action="store_true", help="compile sooner, to slower code")


def pytest_configure(config):
    # Most of a test's time goes to compiling, and XLA's older code generator needs a third less.
    # An unknown flag would end the process, so it is kept to the version that is known to have it.
    flag, flags = "--xla_cpu_use_fusion_emitters=false", os.environ.get("XLA_FLAGS", "")
    if config.getoption("--quick-xla") and jaxlib.__version__ == "0.10.2" and flag not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {flag}".strip()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@contextlib.contextmanager
def _as_accelerator():
    jax.clear_caches()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backend, "CPU", backend.ACCELERATOR)
        yield
    jax.clear_caches()


@pytest.fixture(scope="module")
def accelerator():
    """The code for an accelerator, run on the CPU."""
    with _as_accelerator():
        yield


@pytest.fixture(scope="module", params=["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def either_backend(request):
    with _as_accelerator() if request.param == "gpu" else contextlib.nullcontext():
        yield


@pytest.fixture(autouse=True)
def no_loops_from_other_tests():
    """What compiles in a test must not depend on how often others have run the same search."""
    tiering.loop_around.cache_clear()


@pytest.fixture
def eager_writes(monkeypatch):
    monkeypatch.setattr(store, "INTERVAL", 0)
    monkeypatch.setattr(store, "_WORK_PER_WRITE", 0)


@pytest.fixture
def compilations():
    """The names of the programs that XLA compiles during the test."""
    names = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)
