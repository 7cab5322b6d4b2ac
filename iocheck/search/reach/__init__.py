"""Breadth-first search on disk: expanding layers, merging them, and when to do so."""
