"""Labels of groups."""

import numpy as np


def by_size(labels: np.ndarray) -> np.ndarray:
    """The same groups, numbered from the largest down."""
    return np.argsort(np.argsort(-np.bincount(labels.ravel()), kind="stable"))[labels]
