"""XLA's options, its account of memory, and JAX's cache on disk. The fallback is to do without."""

from __future__ import annotations

import contextlib
from typing import Any

from jax.stages import Compiled

from jaxga._jax.lookup import find

TRICKS = frozenset({"no_threads", "no_library", "one_kernel", "plain_sums", "unoptimised"})
"""The ways in which `Tuning` may depart from XLA's defaults."""
SWEPT = {
    "0.10.2": TRICKS - {"one_kernel"},
    "0.12.1": TRICKS - {"unoptimised"},
    "0.12.2": TRICKS - {"unoptimised"},
}
"""For each version of jaxlib, the tricks that pass `scripts/sweep` on x86-64, and gain a tenth.

`xla_cpu_prefer_vector_width=512` is not among them: with AVX-512, it crashes jaxlib 0.10.2.
"""

_PASSES = {"no_threads": "cpu-parallel-task-assigner", "plain_sums": "tree_reduction_rewriter"}

CompilerOptions = tuple[tuple[str, str | int], ...]


def swept_tricks(version: str, machine: str) -> frozenset[str]:
    """The tricks known to be safe there. What has not been swept gets XLA's defaults."""
    return SWEPT.get(version, frozenset()) if machine in ("x86_64", "AMD64") else frozenset()


def options_for(allowed: frozenset[str], **wanted: bool) -> CompilerOptions:
    used = [trick for trick in sorted(allowed) if wanted.get(trick)]
    passes = ",".join(_PASSES[trick] for trick in used if trick in _PASSES)
    return (
        *[("xla_disable_hlo_passes", passes)] * bool(passes),
        *[("xla_cpu_experimental_ynn_fusion_type", "")] * ("no_library" in used),
        *[("xla_backend_optimization_level", 0)] * ("unoptimised" in used),
    )


def needs_of(compiled: Compiled) -> int:
    """The bytes that one call holds, by the compiler's account; 0 if it gives none."""
    try:
        found: Any = compiled.memory_analysis()
        held = found.argument_size_in_bytes + found.output_size_in_bytes - found.alias_size_in_bytes
        return held + found.temp_size_in_bytes
    except (AttributeError, NotImplementedError):
        return 0


_least_seconds = find("jax._src.config", "persistent_cache_min_compile_time_secs")


def caching_all() -> contextlib.AbstractContextManager[object]:
    """JAX's disk cache skips what compiles within a second, unless told otherwise. Ours add up."""
    is_default = getattr(_least_seconds, "value", None) == 1
    return _least_seconds(0.0) if is_default else contextlib.nullcontext()
