"""Figures of I/O logs and sweeps. Only this package imports matplotlib."""
