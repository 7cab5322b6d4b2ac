"""Grids of models and settings, run into one table."""
