"""Accepting cycles: a module for each algorithm, early probes, and lassos."""
