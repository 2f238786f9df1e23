"""Variables, and the way from the caller's values to genes and back."""
