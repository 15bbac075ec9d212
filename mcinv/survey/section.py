"""A vertical section through the 3-D model, with the stations that lie near it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcinv.data.arrays import Group
from mcinv.data.sphere import GreatCircle
from mcinv.forward.model import FloatArray

from .ccp import Rays, depths_of, stacked_section
from .profiles import columns
from .volume import Volume, from_datum


@dataclass(frozen=True, eq=False)
class Section:
    """``vs`` is ``[depth, distance]``, and ``moho`` is ``[mean or sd, distance]``.

    ``stations`` has the columns distance, Moho and its sd. ``stacks`` are those of ``stacked_section``
    at ``stack_depths``, and are positive where impedance rises downwards.
    """

    ends: FloatArray
    distance: FloatArray
    depths: FloatArray
    vs: FloatArray
    moho: FloatArray
    stations: FloatArray
    stack_depths: FloatArray
    stacks: dict[str, FloatArray]


def cut_section(volume: Volume, cube: Group, ends: FloatArray, rays: Sequence[Rays]) -> Section:
    path, levels = GreatCircle(*ends), depths_of(cube)
    depths = np.arange(levels[0], min(volume.known["moho_depth"][0].max() + 25, 150), 0.25)
    distance = np.linspace(0, path.length, 300)
    inside, fields = volume.at(path.at(distance))
    vs, moho = np.full((depths.size, distance.size), np.nan), np.full((2, distance.size), np.nan)
    vs[:, inside], moho[:, inside] = (
        columns(fields, depths)["vs"][0],
        from_datum(fields, "moho_depth"),
    )
    along, aside = path.project(volume.tree.data)
    near = (aside < 0.6 * volume.spacing) & (along > -1) & (along < path.length + 1)
    stations = np.column_stack([along, *from_datum(volume.known, "moho_depth")])[near]
    stacks = stacked_section(rays, path, distance, levels, volume.spacing)
    return Section(ends, distance, depths, vs, moho, stations, levels, stacks)
