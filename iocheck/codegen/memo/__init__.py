"""Batch functions for every system. They remember what each part of it did, and do that to many keys at once."""
