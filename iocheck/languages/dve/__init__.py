"""The DVE language: text to a checked system, its analyses, and a plain interpreter."""
