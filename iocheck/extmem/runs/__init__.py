"""Sorted runs of rows: their codec, and sorting, merging and probing them in bounded memory."""
