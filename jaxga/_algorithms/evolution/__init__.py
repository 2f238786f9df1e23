"""One population under a GA's operators."""
