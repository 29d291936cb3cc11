"""The denoisers that tnrec's models share. Arrays are float32, bands x rows x columns."""
