"""Every use of an unstable interface of JAX or XLA, each with a plain fallback."""
