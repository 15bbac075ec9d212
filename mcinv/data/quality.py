"""Measures of a receiver function's quality, for those that mcinv makes and those that it reads."""

import numpy as np

from mcinv.forward.model import FloatArray

MIN_FIT = 80  # per cent of the radial's energy
MAX_BEFORE_P = 0.3  # the largest swing ahead of direct P, over direct P
MIN_CORRELATION = 0.6  # correlation with the station's median trace
LARGEST_P = 2.5  # no R/Z is larger
LARGEST_S = 0.35  # rms of an S receiver function; an Sp is at most about this
FEWEST_FOR_MEDIAN = 5


def direct_p(time: FloatArray, data: FloatArray) -> float:
    """The largest swing near time zero, with its sign. Sediment can delay it by a second or two."""
    near = data[(time > -0.6) & (time < 2.0) & np.isfinite(data)]
    if not near.size:
        return 0.0
    early = near[: max(1, near.size // 2)]
    is_negative = -early.min() > early.max() and -near.min() > near.max()
    return float(near.min() if is_negative else near.max())


def before_p(time: FloatArray, data: FloatArray, gauss: float) -> FloatArray:
    """The largest swing ahead of direct P, along the last axis."""
    return np.nan_to_num(np.abs(data[..., time < -max(1, 2.5 / gauss)])).max(axis=-1)


def s_size(time: FloatArray, data: FloatArray) -> FloatArray:
    """The rms of S receiver functions ahead of direct S, along the last axis."""
    ahead = data[..., (time > 2) & (time < 30)]
    return np.sqrt(np.nansum(ahead**2, axis=-1) / np.maximum(np.isfinite(ahead).sum(axis=-1), 1))


def correlation_with_median(time: FloatArray, traces: FloatArray) -> FloatArray:
    """The correlation of each trace's first 10 s with the median of them all."""
    early = np.nan_to_num(traces[:, (time > -2) & (time < 10)])
    median = np.median(early, axis=0)
    return early @ median / (np.linalg.norm(early, axis=1) * np.linalg.norm(median) + 1e-300)
