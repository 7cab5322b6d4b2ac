"""What runs leave for researchers: I/O logs, state spaces, sweep tables and plots."""
