"""Checkpoints: the manifest, its JSON, and migrations from earlier formats."""
