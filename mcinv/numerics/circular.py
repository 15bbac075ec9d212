"""Azimuths, which repeat after a period."""

import numpy as np

from mcinv.forward.model import FloatArray


def circular_mean(values: FloatArray, period: float) -> float:
    return float(np.angle(np.mean(np.exp(2j * np.pi * values / period))) / (2 * np.pi) * period)


def unwrapped(values: FloatArray, period: float) -> FloatArray:
    """Within half a ``period`` of their circular mean. With no period, the values as they are."""
    if not period:
        return values
    start = circular_mean(values, period) - period / 2
    return (values - start) % period + start
