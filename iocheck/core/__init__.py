"""What every language is lowered to: guarded rules over a vector of typed slots. docs/design.md explains it."""
