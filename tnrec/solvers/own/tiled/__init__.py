"""`tiled`: recovery by shrinking the Fourier coefficients of small windows."""
