"""Azimuths, which repeat after a period."""

import numpy as np

from mcinv.forward.model import FloatArray


def circular_mean(values: FloatArray, period: float) -> float:
    return float(np.angle(np.mean(np.exp(2j * np.pi * values / period))) / (2 * np.pi) * period)


def unwrapped(values: FloatArray, period: float, middle: float | None = None) -> FloatArray:
    """Within half a ``period`` of the ``middle``, or of their circular mean. With no period, the values as they are."""
    if not period:
        return values
    start = (circular_mean(values, period) if middle is None else middle) - period / 2
    return (values - start) % period + start
