"""The files that users get: I/O logs, saved state spaces, sweep tables and figures, each whole or absent."""
