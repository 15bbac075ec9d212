"""A vertical section through the 3-D model, with the stations that lie near it."""

from dataclasses import dataclass

import numpy as np

from mcinv.data.sphere import GreatCircle
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import vertical_slowness
from mcinv.posterior.record import Record
from mcinv.stacking.coherence import mean_trace

from .profiles import columns
from .volume import Volume

_MOST_TRACES = 80


@dataclass(frozen=True, eq=False)
class Section:
    """``vs`` is ``[depth, distance]``, and ``moho`` is ``[mean or sd, distance]``.

    ``stations`` has the columns distance, Moho and its sd. ``traces`` holds, for each kind of
    data, pairs of a distance and amplitudes at ``depths``, positive where impedance rises.
    """

    ends: FloatArray
    distance: FloatArray
    depths: FloatArray
    vs: FloatArray
    moho: FloatArray
    stations: FloatArray
    traces: dict[str, list[tuple[float, FloatArray]]]


def _migrated(record: Record, depths: FloatArray) -> dict[str, FloatArray]:
    """The station's stacks, turned from time into depth through its own mean model."""
    model, found = record.mean_model(), {}
    vp, vs = model.at("vp", depths), model.at("vs", depths)

    def one_way(velocity: FloatArray, slowness: float) -> FloatArray:
        per_km = vertical_slowness(np.where(velocity > 0, velocity, vp), slowness)
        return (np.cumsum(per_km) - per_km) * (depths[1] - depths[0])

    if events := record.arrays.events:
        pairs = zip(events["slowness"].values, events["amplitude"].values, strict=True)
        rows = [
            np.interp(one_way(vs, p) - one_way(vp, p), events["time"].values, trace)
            for p, trace in pairs
        ]
        found["Receiver functions"] = mean_trace(np.array(rows)) * (depths > 10)  # not direct P
    for fit in record.fits():
        if fit.name == "pmp_z":
            found["Vertical autocorrelations"] = -np.interp(
                2 * one_way(vp, 0), fit.x, fit.observed, 0, 0
            )
    return found


def cut_section(volume: Volume, ends: FloatArray, migrated: bool) -> Section:
    path = GreatCircle(*ends)
    depths = np.arange(0, min(volume.known["moho_depth"][0].max() + 25, 150), 0.25)
    distance = np.linspace(0, path.length, 300)
    inside, fields = volume.at(path.at(distance))
    vs, moho = np.full((depths.size, distance.size), np.nan), np.full((2, distance.size), np.nan)
    vs[:, inside], moho[:, inside] = columns(fields, depths)["vs"][0], fields["moho_depth"]
    along, aside = path.project(volume.tree.data)
    near = np.flatnonzero((aside < 0.6 * volume.spacing) & (along > -1) & (along < path.length + 1))
    traces: dict[str, list[tuple[float, FloatArray]]] = {}
    for i in near[np.argsort(aside[near])][:_MOST_TRACES] if migrated else ():
        for kind, trace in _migrated(
            Record.read(volume.used[i].folder / "posterior.nc"), depths
        ).items():
            traces.setdefault(kind, []).append((float(along[i]), trace))
    return Section(
        ends,
        distance,
        depths,
        vs,
        moho,
        np.column_stack([along[near], *volume.known["moho_depth"][:, near]]),
        traces,
    )
