"""Repair and compare files: the work behind the commands. Not a public interface."""
