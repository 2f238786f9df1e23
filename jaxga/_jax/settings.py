"""JAX's checking and debugging settings: jaxga's code runs without them, and the user's with."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxga._jax.lookup import find
from jaxga._jax.tracing import under_transformation

Settings = Mapping[str, object]
"""Values for those of JAX's context managers that have these names, and perhaps a "set_mesh"."""


def _offered(settings: Settings) -> Settings:
    """Without those that this JAX no longer has."""
    return {
        name: value
        for name, value in settings.items()
        if find("jax", name) is not None and hasattr(jax.config, f"jax_{name}")
    }


TRACING = _offered(
    {"numpy_rank_promotion": "allow", "numpy_dtype_promotion": "standard", "debug_key_reuse": False}
)
"""Settings that act on a function as it is traced, with the values that jaxga's code needs."""
DEBUGGING = _offered({"disable_jit": False, "debug_nans": False, "debug_infs": False})
"""Those that act only on a function that runs as a program of its own."""
_WAYS = ("host_to_device", "device_to_device", "device_to_host")
_OWN = {**TRACING, **DEBUGGING, **_offered({f"transfer_guard_{way}": "allow" for way in _WAYS})}
# Under vmap, a function's `A @ x` becomes a matrix product, which a GPU would do in TF32.
_UNLESS_CHOSEN = _offered({"default_matmul_precision": "highest"})
_CARRIED = _offered(
    dict.fromkeys(
        (
            "enable_x64",
            "default_matmul_precision",
            "default_prng_impl",
            "threefry_partitionable",
            "default_device",
        )
    )
)


def is_x64() -> bool:
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8


def default_device() -> jax.Device:
    device = getattr(jax.config, "jax_default_device", None)
    return device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]


def platform() -> str:
    """Where programs run now: "cpu", "gpu" or "tpu"."""
    device = getattr(jax.config, "jax_default_device", None)
    return getattr(device, "platform", device) or jax.default_backend()


def on_platform_of(devices: Any) -> Settings:
    """What makes `platform` that of these devices. JAX's caches of traces go by it too."""
    first = next(iter(np.ravel(devices)), None) if devices is not None else None
    is_other = isinstance(first, jax.Device) and first.platform != platform()
    return {"default_device": first} if is_other else {}


def carried() -> Settings:
    """Those that change what a program computes, and so must go along to other threads."""
    return {name: getattr(jax.config, f"jax_{name}") for name in _CARRIED}


def current() -> Settings:
    found = {
        name: getattr(jax.config, f"jax_{name}") for name in (*_OWN, *_UNLESS_CHOSEN, "enable_x64")
    }
    # Inside a transformation, the mesh can be neither read nor changed.
    if not under_transformation() and not (mesh := jax.sharding.get_mesh()).empty:
        found["set_mesh"] = mesh
    return found


def mesh_in(settings: Settings) -> Mesh | None:
    mesh = settings.get("set_mesh")
    return mesh if isinstance(mesh, Mesh) else None


@contextlib.contextmanager
def applied(settings: Settings) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            if name == "set_mesh" or getattr(jax.config, f"jax_{name}") != value:
                stack.enter_context(getattr(jax, name)(value))
        yield


def own(users: Settings) -> Settings:
    """What to apply over `users` for jaxga's own code, and for the functions that it traces."""
    needed = {name: value for name, value in _OWN.items() if users[name] not in (value, None)}
    needed |= {name: value for name, value in _UNLESS_CHOSEN.items() if users[name] is None}
    return needed | ({"set_mesh": None} if "set_mesh" in users else {})
