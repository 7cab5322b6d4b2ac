"""Bringing rows to the ranks that own them."""
