"""A checked system becomes a `Model`: the layout of its keys, and native code for its successors."""
