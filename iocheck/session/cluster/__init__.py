"""A run on several ranks: joining them, the parts of its checkpoint, and its totals."""
