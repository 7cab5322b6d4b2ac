"""DVE: `parser`, `resolve` and `lower` take a file to the core's system, and `wording` shows that in DVE's terms."""
