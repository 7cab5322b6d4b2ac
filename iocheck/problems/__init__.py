"""A file and its options become something to check, a DVE model or a graph. Traces and their replay."""
