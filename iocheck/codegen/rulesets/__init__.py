"""Code for systems of rulesets, with the canonical form of their states."""
