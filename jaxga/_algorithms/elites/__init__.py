"""Quality diversity: algorithms whose population is the best point in each cell of a map."""
