"""A file and its options become a `Subject` to check: a system in any language, or a graph. Traces and their replay."""
