"""A study's data, and the statistics and exports made from it."""
