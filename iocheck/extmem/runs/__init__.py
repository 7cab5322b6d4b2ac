"""Sorted runs of rows: their codec, and sorting, merging and searching them in bounded memory."""
