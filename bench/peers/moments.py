"""Converts a Python peer's raw moments to the statistics that an sdegpu result holds."""

from math import sqrt


def series_from_moments(raw, paths, shift=0.0):
    """Returns the mean, the variance and their standard errors at each output.

    For each output, `raw` holds the means over the paths of the first four powers of (value - shift).
    """
    series = {"mean": [], "meanError": [], "variance": [], "varianceError": []}
    for m1, m2, m3, m4 in raw:
        second = max(m2 - m1**2, 0.0)
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        series["mean"].append(shift + m1)
        series["meanError"].append(sqrt(second / paths))
        series["variance"].append(second * paths / (paths - 1))
        series["varianceError"].append(sqrt(max(fourth - second**2, 0.0) / paths))
    return series
