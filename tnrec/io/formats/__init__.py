"""A backend for each file format, and what several of them share. See `tnrec.io.backend`."""
