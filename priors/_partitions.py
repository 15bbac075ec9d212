"""Units with a free number of layers.

A unit has parameters for as many layers as it may have, and a count that says how many are used.
The rest follow their ranges and change nothing, so the prior is an ordinary density on a box.
"""

from typing import NamedTuple

import numpy as np

from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray


class Partition(NamedTuple):
    """Where a point holds a unit's ``values[quantity, layer]``, and what divides it.

    The ``edges`` are the tops of all layers but the first, from 0 to 1 and in any order.
    """

    count: int  # type: ignore[assignment]
    edges: np.ndarray
    values: np.ndarray


@kernel
def arrange(points: FloatArray, count: int, edges: np.ndarray, values: np.ndarray) -> None:
    """Sorts the layers in use, and turns their tops into shares. The others repeat the last, with none."""
    for point in points:
        used = min(max(int(point[count] + 0.5), 1), edges.size + 1)
        for i in range(1, used - 1):
            while i > 0 and point[edges[i - 1]] > point[edges[i]]:
                point[edges[i - 1]], point[edges[i]] = point[edges[i]], point[edges[i - 1]]
                for row in values:
                    point[row[i]], point[row[i + 1]] = point[row[i + 1]], point[row[i]]
                i -= 1
        for i in range(1, edges.size + 1):
            if i < used:
                point[edges[i - 1]] = (point[edges[i]] if i < used - 1 else 1.0) - point[
                    edges[i - 1]
                ]
            else:
                point[edges[i - 1]] = 0.0
                for row in range(len(values)):
                    point[values[row, i]] = point[values[row, used - 1]]
