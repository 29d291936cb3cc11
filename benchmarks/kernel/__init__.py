"""What the compiled kernel gains. Run it as `python -m benchmarks.kernel DATA`.

This is a package because a worker process imports any other main module again, and with it tnrec,
after which it could not load a release.
"""
