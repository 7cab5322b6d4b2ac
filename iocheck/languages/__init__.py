"""A package for each language, the `interface` that each implements, and the `choice` among them."""
