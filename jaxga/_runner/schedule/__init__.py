"""Running blocks of runs on threads, devices and processes, and collecting their results."""
