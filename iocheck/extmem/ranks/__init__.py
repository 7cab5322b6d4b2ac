"""The processes of one search: what they agree on, and how a failure of one reaches all."""
