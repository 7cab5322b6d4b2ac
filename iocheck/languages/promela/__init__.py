"""Promela, as Spin runs it. docs/promela.md has the differences."""
