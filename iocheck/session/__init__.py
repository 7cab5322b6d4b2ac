"""A run's life: its budget, host, folder, progress, resuming, report and the files that it delivers."""
