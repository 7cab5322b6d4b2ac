"""The static analysis of a system: the ranges of its slots, which steps are independent, and which may be left out."""
