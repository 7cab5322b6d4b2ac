"""Sets of states on disk, for algorithms of the user's own."""
