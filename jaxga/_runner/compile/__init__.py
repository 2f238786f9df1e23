"""Compiled programs for batches of runs, sized to fit a device."""
