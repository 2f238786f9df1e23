"""Files: one format for results, studies, states and checkpoints."""
