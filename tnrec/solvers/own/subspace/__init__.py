"""`subspace`: a cube is a few images times as many spectra. Arrays are bands x rows x columns."""
