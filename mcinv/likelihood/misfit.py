"""When a data set counts as unfitted. All of these limits are chosen."""

from collections.abc import Iterator

import numpy as np

from mcinv.errors import Flag
from mcinv.forward.model import FloatArray

TIMES_ERRORS = 2.5  # of a misfit that is also more than any layered model leaves in real data
BEYOND_CHANCE = 3.5  # times the errors, where nothing else is known of the data


def period_bins(periods: FloatArray) -> np.ndarray:
    """The bin of each pick. Picks within 10% in period share their errors."""
    return np.unique(np.round(np.log(periods) / 0.1), return_inverse=True)[1]


def rms(
    values: FloatArray, sigma: FloatArray, bins: np.ndarray | None = None
) -> tuple[float, float]:
    """The weighted rms of the values, and that of their errors. Those in one bin are averaged first."""
    weights: FloatArray = sigma**-2.0
    if bins is not None:
        total = np.bincount(bins, weights).astype(float)
        values, weights = np.bincount(bins, weights * values) / total, total
    return float(np.sqrt(np.average(values**2, weights=weights))), float(np.mean(weights) ** -0.5)


def not_fitted(title: str, miss: float, errors: float, tolerance: float) -> Iterator[Flag]:
    """Stated errors alone would condemn every station whose errors are tiny, so a ``tolerance`` counts too."""
    if miss > max(tolerance, (TIMES_ERRORS if tolerance else BEYOND_CHANCE) * errors):
        yield Flag(
            "not_fitted",
            f"{title} is not fitted: the models miss it by {miss:.3f} rms, against errors of {errors:.3f}.",
            "Check the data and their units, or try a freer prior.",
        )
