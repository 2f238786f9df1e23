"""The generation step, and the pure loop around it."""
