"""Breadth-first search on disk. `bfs.py` has the loop, over `next_layer`, `merge` and `widening`."""
