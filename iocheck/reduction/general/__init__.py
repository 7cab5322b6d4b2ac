"""The reductions of a general system: dead variables, merging, and stubborn sets of processes. See docs/soundness.md."""
