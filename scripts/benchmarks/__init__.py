"""Side-by-side benchmarks. Run them through scripts/bench."""
