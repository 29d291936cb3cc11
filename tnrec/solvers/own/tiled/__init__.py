"""`tiled`: plug-and-play recovery, by shrinking the Fourier coefficients of small windows."""
