"""`covariance`: a Gaussian process for series, whose covariance is learnt from the data.

Arrays are steps x cycles x items, such as hours x days x sensors.
"""
