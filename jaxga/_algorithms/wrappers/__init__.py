"""Algorithms that add one feature to any other."""
