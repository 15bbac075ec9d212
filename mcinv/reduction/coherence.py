"""Linear, phase-weighted and binned stacks of aligned traces."""

import numpy as np

from mcinv.forward.model import FloatArray
from mcinv.numerics.phase import analytic

PWS_POWER = 2  # Delph's η, and the ν of Ogden and of Mroczek & Tilmann

SLOWNESS_BINS = 0.0055, 0.038  # width and first edge, in s/km (Delph et al. 2019)


def phasors(data: FloatArray) -> np.ndarray:
    signal = analytic(data)
    return np.where(np.isfinite(data), signal / (np.abs(signal) + 1e-300), 0)


def mean_trace(data: FloatArray, power: float = 0) -> FloatArray:
    """The mean of the rows that have data; phase-weighted (Schimmel & Paulssen 1997) given a power."""
    count = np.maximum(np.isfinite(data).sum(axis=0), 1)
    weight = np.abs(phasors(data).sum(axis=0) / count) ** power if power else 1
    return np.nansum(data, axis=0) / count * weight


def bin_members(keys: FloatArray, width: float, start: float = 0.0) -> list[np.ndarray]:
    """The indices in each bin that is not empty, in order."""
    bins = np.floor((keys - start) / width)
    return [np.flatnonzero(bins == value) for value in np.unique(bins[np.isfinite(bins)])]


def convergence(data: FloatArray) -> FloatArray:
    """For each count of rows, the correlation between the stacks of the odd and the even ones.

    Unlike the correlation with the final stack, this does not reach 1 of itself.
    """
    pairs = np.nan_to_num(data[: len(data) // 2 * 2]).reshape(-1, 2, data.shape[1]).cumsum(axis=0)
    return np.sum(pairs[:, 0] * pairs[:, 1], axis=1) / (
        np.linalg.norm(pairs, axis=2).prod(axis=1) + 1e-300
    )


def coherence(shares: FloatArray, phases: np.ndarray) -> FloatArray:
    """The phase weight ``[resample, node]``, from each trace's mean phasor ``[trace, node]``."""
    total = (shares.astype(phases.real.dtype) @ phases.view(phases.real.dtype)).view(phases.dtype)
    return np.abs(total) ** PWS_POWER
