"""State spaces that are given as Python functions."""
