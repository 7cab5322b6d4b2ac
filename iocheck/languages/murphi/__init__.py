"""Murphi, with the meaning that CMurphi gives it and the additions of Rumur."""
