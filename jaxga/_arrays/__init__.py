"""Array operations that stay quick under `vmap`, and each choice that depends on the backend."""
