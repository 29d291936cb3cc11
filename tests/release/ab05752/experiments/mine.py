import numpy as np


def mean(data, mask, shift=0.0):
    return np.where(mask, data, data[mask].mean() + shift)
