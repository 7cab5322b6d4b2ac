"""Search algorithms. They see a `Model` and know nothing of DVE."""
