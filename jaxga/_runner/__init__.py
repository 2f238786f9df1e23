"""Running jobs from the host: blocks, threads, devices, progress and checkpoints."""
