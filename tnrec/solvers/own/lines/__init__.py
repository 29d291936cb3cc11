"""Faults of whole rows and columns: stripes and dead lines. Arrays are bands x rows x columns."""
