"""The minimal perfect hash of the semi-external mode."""
