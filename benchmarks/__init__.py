"""Benchmarks. `python -m benchmarks` times tnrec against transcriptions of the originals."""
