"""LTL: formulas, their meaning on lassos, and their Büchi automata."""
