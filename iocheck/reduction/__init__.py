"""The static analysis for partial order reduction. docs/soundness.md has the argument that it serves."""
