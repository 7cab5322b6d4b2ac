"""A checked system becomes a `Model`: state layout and native successor code."""
