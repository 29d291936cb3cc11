"""The recipe of `bundled-series`. Run it with the path of the .npz file to write."""

import sys

import numpy as np
from scipy.signal import lfilter

SENSORS, DAYS, HOURS = 12, 28, 24
OUTAGES = 70


def generate():
    """Made-up hourly counts, and which of them a copy with outages has."""
    random = np.random.RandomState(0)  # its draws are the same in every version of NumPy
    hour, weekend = np.arange(HOURS), (np.arange(DAYS) % 7 >= 5)[:, None]
    morning, noon, evening = (
        np.exp(-(((hour - peak) / width) ** 2)) for peak, width in ((8, 1.5), (14, 5), (18, 2))
    )
    rush = random.uniform(0.2, 1.5, (2, SENSORS, 1, 1)) * np.where(weekend, 0.15, 1)
    usual = 0.06 + np.where(weekend, 0.8, 0.5) * noon + rush[0] * morning + rush[1] * evening

    # Slow swings: three that sensors share in different measure, and one of each sensor's own.
    swings = lfilter([0.04], [1, -0.95], random.standard_normal((3 + SENSORS, DAYS * HOURS)))
    drift = random.uniform(0, 1, (SENSORS, 3)) @ swings[:3] + 0.5 * swings[3:]
    mean = random.uniform(400, 2500, (SENSORS, 1, 1)) * usual * np.exp(drift).reshape(usual.shape)
    counts = np.rint(mean + np.sqrt(mean) * random.standard_normal(mean.shape))

    given = random.rand(SENSORS, DAYS * HOURS) > 0.05
    for sensor, start, length in random.randint(0, (SENSORS, DAYS * HOURS, 36), (OUTAGES, 3)):
        given[sensor, start : start + length] = False
    return {"counts": counts.astype(np.uint16), "given": given.reshape(counts.shape)}


if __name__ == "__main__":
    np.savez_compressed(sys.argv[1], **generate())
