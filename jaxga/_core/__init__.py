"""Pytree classes, checks of input, and warnings."""
