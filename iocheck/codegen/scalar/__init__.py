"""Table-driven code, which takes one state at a time and serves every layout of the keys."""
