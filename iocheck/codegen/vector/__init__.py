"""Vector code, which takes a block of keys rule by rule, and serves one layout."""
