"""Restore and compare files: the work behind the commands. Not a public interface.

`pipeline` has the steps of a restore, and `comparison` scores one file against another.
"""
