"""Which rank owns which states: choosing that, and moving the states when it changes."""
