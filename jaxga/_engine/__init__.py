"""A run of any algorithm: its counts, its best point, its stop rules and the scan."""
