"""The `Model` protocol, and the algorithms that see a model only through it."""
