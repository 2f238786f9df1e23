"""Finding what a version of JAX may have moved or removed."""

from __future__ import annotations

import importlib
import warnings
from typing import Any

import jax

IS_TESTED = jax.__version_info__ < (0, 13)
"""Whether the tests have run on this JAX. On a later one, tricks for speed alone are off."""


def find(module: str, name: str) -> Any:
    """That attribute of that module; None if it is gone, or deprecated."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)
            return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, DeprecationWarning):
        return None
