"""tnrec's speed, beside plain transcriptions of the originals. Run `python -m benchmarks`."""
