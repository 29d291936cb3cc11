"""Restore a file in blocks: one that would not fit in memory, or is to be given less."""
