"""The machine of the I/O model: its memory plan, workers, meter, and resumable stages."""
