"""The DVE language: text to checked system, and a plain interpreter."""
