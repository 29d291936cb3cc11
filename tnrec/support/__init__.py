"""Utilities that know no method and no file format."""
