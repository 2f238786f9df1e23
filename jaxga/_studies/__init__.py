"""Many runs: grids, statistics, tables and exports."""
