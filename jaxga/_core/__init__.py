"""Pytrees, random numbers and other ground that every layer stands on."""
