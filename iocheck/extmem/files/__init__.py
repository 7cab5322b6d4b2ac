"""Scratch files: the system calls, and the one layer that checks and counts every block."""
