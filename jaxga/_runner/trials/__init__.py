"""From a table of earlier trials to the start of a new run."""
