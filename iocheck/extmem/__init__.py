"""External memory: counted files, sorted runs, and the passes over them."""
