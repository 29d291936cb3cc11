"""tnrec's own methods, `tiled` and `auto`. docs/beyond.md describes the model."""
