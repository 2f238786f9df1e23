import jax
import matplotlib
import pytest

from jaxga._runner import checkpoint

matplotlib.use("agg")
pytest.register_assert_rewrite("support")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def eager_writes(monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "_WORK_PER_WRITE", 0)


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
