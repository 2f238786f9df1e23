"""Calling functions that JAX cannot trace, in this process or on workers."""
