"""The algorithms that come with jaxga."""
