"""`covariance`: a Gaussian model of series, whose covariance is learnt from the data."""
