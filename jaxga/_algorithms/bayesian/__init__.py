"""Bayesian optimisation: a Gaussian process chooses each point among bred candidates."""
