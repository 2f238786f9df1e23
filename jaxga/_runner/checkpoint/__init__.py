"""Saving work under way, and going on from it."""
