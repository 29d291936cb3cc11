"""`subspace`: a cube is a few basis spectra times their eigenimages, under mixed noise.

Arrays are bands x rows x columns. Each band is standardised robustly, and sizes are in those units.
"""
