"""`Model`, and the algorithms that see a model only through it. `verify.py` is a whole check."""
