"""The maps that come with mcinv: Rayleigh group velocity from 25 to 100 s, in equal cells about 1° wide.

They are those of Ma, Masters, Laske & Pasyanos (2014) and Ma & Masters (2014). global_maps.txt has their licence,
and benchmarks/global_maps.py makes the file and measures the errors.
"""

from functools import cache
from pathlib import Path

import numpy as np

from mcinv.data.sphere import points

from .velocity_maps import VelocityMap

NAME, FILE = "global", Path(__file__).with_suffix(".npz")
CREDIT = "the global maps of Ma et al. (2014) and Ma & Masters (2014)"
ADD_MAPS = 'To use the maps that come with mcinv, add [[maps]] with name = "global", or run rf with --maps global.'
_SIGMA = 0.075  # km/s, measured
# A cell cannot stand for a station at a coast, on an island or on a steep gradient. So σ grows by this
# share of the rms by which the cells within about 250 km differ from it.
_RELIEF, _NEIGHBOURS = 0.8, 17


@cache
def global_maps() -> tuple[VelocityMap, ...]:
    from scipy.spatial import KDTree

    with np.load(FILE) as stored:
        tree = KDTree(points(stored["latitude"].astype(float), stored["longitude"].astype(float)))
        periods, velocities = stored["period"], stored["velocity"] / 1000
    near = tree.query(tree.data, _NEIGHBOURS)[1]
    sigmas = np.hypot(
        _SIGMA,
        _RELIEF * np.sqrt(np.mean((velocities[:, near] - velocities[..., None]) ** 2, axis=2)),
    )
    return tuple(
        VelocityMap(
            ("rayleigh", "group", 0), float(period), tree, np.column_stack(values), 115.0, CREDIT
        )
        for period, *values in zip(periods, velocities, sigmas, strict=True)
    )
