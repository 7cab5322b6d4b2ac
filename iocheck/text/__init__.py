"""Input text: decoding it, pointing at a place in it, and its limits."""
